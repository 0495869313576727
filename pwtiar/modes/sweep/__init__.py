"""Following modes over a parameter: points are solved in runs, linked into branches, and searched for gaps."""
