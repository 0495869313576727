"""The design that couples most light into the fibre: its variables, its objective, and the search."""
