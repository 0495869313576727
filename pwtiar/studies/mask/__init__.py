"""A device as a mask shows it: rounded to the grid, drawn in the plan view, or listed period by period."""
