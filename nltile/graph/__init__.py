"""Nonlocal calculus (Gilboa and Osher, 2008), on an image's patches and on scattered points.

The names in `__all__` are public. Images are (y, x) or (channel, y, x). A field has one more axis at the
end, with a value for each of a pixel's edges.
"""

from nltile.graph.library import PatchGraph
from nltile.graph.scattered import PointGraph

__all__ = ["PatchGraph", "PointGraph"]
