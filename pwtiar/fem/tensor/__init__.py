"""Tensor-product elements, for guides whose interfaces run along the axes."""
