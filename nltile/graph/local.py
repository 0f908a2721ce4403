"""The graph on which the nonlocal gradient is the ordinary one."""

import numpy as np

from nltile.graph.calculus import Graph, flat_offsets
from nltile.kernels.simd import LANES, buffer, whole_vectors


def local_graph(*shape: int) -> Graph:
    """Each pixel joined to the one on its right, the one below and, in a volume, the one behind."""
    *others, width = shape
    slots = len(shape)
    stride = whole_vectors(width)
    x = np.arange(stride).reshape(-1, LANES)
    roots = buffer(*others, stride // LANES, slots, LANES)
    roots[..., 0, :] = x < width - 1
    for slot, position in enumerate(np.indices(others, sparse=True)[::-1], 1):
        roots[..., slot, :] = (position < position.max())[..., None, None] & (x < width)
    roots = roots.reshape(-1, *roots.shape[-3:])
    steps = flat_offsets(np.array([(0, 0, 1), (0, 1, 0), (1, 0, 0)][:slots]), shape)
    return Graph(shape, roots.astype(np.int32) * steps[:, None], roots)
