"""The questions that are asked of a guide, each from a case to its result."""
