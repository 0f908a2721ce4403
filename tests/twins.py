"""Slow, obvious NumPy versions of the kernels, in float64."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse


def group_pass(guide, pilot, source, references, window, taper, group, ridge, gain):
    """`references` holds (y, x, top, left): a patch, and the first candidate of its search window."""
    patch = len(taper)
    patches = sliding_window_view(guide.astype(float), (patch, patch))
    sums, weights = np.zeros(source.shape), np.zeros(source.shape)
    for y, x, top, left in references:
        distances = ((patches[top : top + window[0], left : left + window[1]] - patches[y, x]) ** 2).sum(
            (2, 3)
        )
        # The kernel compares the leading 12 bits of a distance, and breaks ties in raster order.
        keys = distances.astype(np.float32).view(np.int32) >> 12
        rows, columns = np.unravel_index(np.argsort(keys, axis=None, kind="stable")[:group], window)
        boxes = [
            np.s_[top + r : top + r + patch, left + c : left + c + patch]
            for r, c in zip(rows, columns, strict=True)
        ]
        centring = np.eye(group) - 1 / group
        for channel in range(len(source)):
            centred = centring @ np.array([pilot[channel][box].ravel() for box in boxes], float)
            mixing = (
                np.eye(group)
                - gain * ridge * np.linalg.inv(centred @ centred.T + ridge * np.eye(group)) @ centring
            )
            filtered = mixing @ np.array([source[channel][box].ravel() for box in boxes], float)
            for box, values, row in zip(boxes, filtered, mixing, strict=True):
                weight = np.outer(taper, taper) / min(row @ row, 1)
                sums[channel][box] += weight * values.reshape(patch, patch)
                weights[channel][box] += weight
    return sums / weights


def shifted(image, dy, dx, margin=64):
    """image[y + dy, x + dx], mirrored at the borders, with `margin` pixels around it."""
    padded = np.pad(np.asarray(image, float), [(0, 0), (margin, margin), (margin, margin)], "symmetric")
    return np.roll(padded, (-dy, -dx), axis=(1, 2))


def patch_distances(guide, dy, dx, taps, margin=64):
    squares = ((shifted(guide, 0, 0) - shifted(guide, dy, dx)) ** 2).sum(axis=0)
    return ndimage.correlate(squares, np.outer(taps, taps).astype(float))[margin:-margin, margin:-margin]


def nonlocal_means(image, guide, radius, taps, h, spread, own_weight):
    sums, weights = own_weight * image.astype(float), own_weight
    y, x = np.indices(image.shape[1:])
    for dy, dx in np.ndindex(2 * radius + 1, 2 * radius + 1):
        dy, dx = dy - radius, dx - radius
        if dy or dx:
            t = patch_distances(guide, dy, dx, taps) / len(guide) / h**2
            nearness = np.exp(-(dy**2 + dx**2) / (2 * spread**2))
            inside = (y + dy >= 0) & (y + dy < y.shape[0]) & (x + dx >= 0) & (x + dx < x.shape[1])
            weight = np.maximum(nearness**0.25 - t / 4, 0) ** 4 * inside
            sums, weights = sums + weight * shifted(image, dy, dx)[:, 64:-64, 64:-64], weights + weight
    return sums / weights


def nearest_weights(guide, radius, taps, neighbours, h, remoteness):
    """A dense matrix of weights from each pixel to each other."""
    channels, height, width = guide.shape
    distances = np.full((height * width, height * width), np.inf)
    for dy, dx in np.ndindex(2 * radius + 1, 2 * radius + 1):
        dy, dx = dy - radius, dx - radius
        costs = patch_distances(guide, dy, dx, taps) / channels / h**2 + remoteness * (dy**2 + dx**2)
        for y, x in np.ndindex(height, width):
            if (dy or dx) and 0 <= y + dy < height and 0 <= x + dx < width:
                distances[y * width + x, (y + dy) * width + x + dx] = costs[y, x]
    ordered = np.sort(distances, axis=1)
    return np.exp(ordered[:, :1] - distances) * (distances <= ordered[:, neighbours - 1 : neighbours])


def edges(graph):
    """Each edge's pixel, neighbour and root of the weight, as (pixels, slots) arrays in raster order."""
    height, width = graph.shape
    offsets, roots = (
        a.transpose(0, 1, 3, 2).reshape(height, graph.stride, -1)[:, :width]
        for a in (graph.offsets, graph.roots)
    )
    y, x = np.indices(graph.shape)[..., None]
    rows, columns = np.divmod(y * graph.stride + x + offsets, graph.stride)
    parts = np.broadcast_arrays(y * width + x, rows * width + columns, roots.astype(float))
    return [part.reshape(height * width, -1) for part in parts]


def gradient_matrix(graph):
    """Rows are edges, pixel by pixel."""
    pixel, neighbour, root = (part.ravel() for part in edges(graph))
    rows, shape = np.arange(root.size), (root.size, graph.shape[0] * graph.shape[1])
    return sparse.csr_array((root, (rows, neighbour)), shape) - sparse.csr_array((root, (rows, pixel)), shape)
