"""From a case to its modes: the window, refinement, counting, radiation, derivatives and sweeps."""
