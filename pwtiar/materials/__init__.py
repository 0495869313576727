"""Permittivity as a function of frequency."""
