"""A plane wave on a grating: at one wavelength and angle, or along a scan of either."""
