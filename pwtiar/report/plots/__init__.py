"""Pictures of cases and results. Importing this package loads Matplotlib, so do it where it is used.

Each function returns the figure, and saves it if a path is given. Nothing is communicated, so one rank may
call alone, except that a field too large for one rank is evaluated by all.
"""
