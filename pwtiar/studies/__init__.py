"""Work over many cases: sweeps, tuning, optimization and the cross-check."""
