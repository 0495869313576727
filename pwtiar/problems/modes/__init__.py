"""Modes: the complex Bloch wavenumbers gamma of a guide at a real frequency.

`solve.py` leads from a case to its result. The unit cell chooses a window (`window.py`), `finder.py` finds
its roots, `classification.py` tells which are modes, and `describe.py` works out what is reported of them.
"""
