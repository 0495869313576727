"""Shapes, and the guides that are drawn with them. Lengths are in periods."""
