"""Readers of material files."""
