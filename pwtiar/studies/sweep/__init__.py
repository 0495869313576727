"""Following modes over a parameter: points are solved, linked into branches, and searched for gaps."""
