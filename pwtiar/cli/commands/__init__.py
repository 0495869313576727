"""A file for each command, each a thin caller of the Python API."""
