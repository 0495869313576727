"""High-order edge elements for layered three-dimensional cells."""
