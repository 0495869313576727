"""Complex frequencies at a real Bloch wavenumber."""
