"""Sloped walls: `slope` reads them, and `upright` prepares a three-dimensional cell for its shear."""
