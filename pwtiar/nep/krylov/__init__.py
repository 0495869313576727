"""The Krylov methods: IAR, TIAR, nonlinear Arnoldi, and the projected problem."""
