"""Finds the value of a parameter at which a mode meets a goal."""
