"""Two-dimensional guides, whose field is one scalar: E_y in TE and H_y in TM."""
