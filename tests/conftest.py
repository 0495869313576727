import launch  # noqa: F401  (it must copy the environment before MPI starts)
