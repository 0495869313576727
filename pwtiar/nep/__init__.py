"""Nonlinear eigenproblems: IAR, TIAR, extraction by projection, restart, and counting."""
