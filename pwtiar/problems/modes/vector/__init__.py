"""Modes of three-dimensional guides, and of two-dimensional ones in an oblique direction."""
