"""Boxes, halos, grids and blending windows: pure geometry."""
