"""Results as HDF5 files and CSV tables."""
