"""Weights between pixels, and the nonlocal calculus on them."""
