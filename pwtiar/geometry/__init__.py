"""The geometry in numbers, with lengths in periods: `shapes`, a 2-D `guide` and a 3-D `solid`."""
