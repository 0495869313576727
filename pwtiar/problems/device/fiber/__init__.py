"""A fibre above a two-dimensional device: its `overlap`, its `aiming`, and the `illumination` from it."""
