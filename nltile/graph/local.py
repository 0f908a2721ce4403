"""The graph on which the nonlocal gradient is the ordinary one."""

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.simd import LANES, buffer, whole_vectors


def local_graph(height: int, width: int) -> Graph:
    """Each pixel joined to the one on its right and the one below."""
    stride = whole_vectors(width)
    y, x = np.arange(height)[:, None, None], np.arange(stride).reshape(-1, LANES)
    roots = buffer(height, stride // LANES, 2, LANES)
    roots[:, :, 0], roots[:, :, 1] = x < width - 1, (y < height - 1) & (x < width)
    return Graph((height, width), (roots * [[1], [stride]]).astype(np.int32), roots)
