"""The infinite Arnoldi methods, their basis, and the Rayleigh-Ritz extraction from it."""
