"""Slow, obvious NumPy versions of the kernels, in float64."""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse


def group_pass(guide, pilot, source, references, window, taper, group, ridge, gain):
    """On volumes. `references` pairs a patch's corner with its window's; `taper` has the patch's shape."""
    patches = sliding_window_view(np.rint(8 * guide.astype(float)), taper.shape)
    sums, weights = np.zeros(source.shape), np.zeros(source.shape)
    for reference, corner in references:
        candidates = patches[tuple(map(slice, corner, np.add(corner, window)))]
        distances = ((candidates - patches[reference]) ** 2).sum((3, 4, 5))
        # The kernel compares the leading 12 bits of half a distance, and breaks ties in its vectors' order.
        keys = (distances // 2).astype(np.float32).view(np.int32).ravel() >> 12
        z, y, x = np.indices(window).reshape(3, -1)
        order = np.lexsort((x, z, y, z // 2 if window[2] == 8 else z, keys))[:group]
        starts = np.transpose([z, y, x])[order] + corner
        boxes = [tuple(map(slice, start, start + taper.shape)) for start in starts]
        centring = np.eye(group) - 1 / group
        for channel in range(len(source)):
            centred = centring @ np.array([pilot[channel][box].ravel() for box in boxes], float)
            mixing = (
                np.eye(group)
                - gain * ridge * np.linalg.inv(centred @ centred.T + ridge * np.eye(group)) @ centring
            )
            filtered = mixing @ np.array([source[channel][box].ravel() for box in boxes], float)
            for box, values, row in zip(boxes, filtered, mixing, strict=True):
                weight = taper / min(row @ row, 1)
                sums[channel][box] += weight * values.reshape(taper.shape)
                weights[channel][box] += weight
    return sums / weights


def patch_distances(guide, offset, taps):
    """The mean over channels. `offset` and `taps` have an entry for each axis; borders are mirrored."""
    margins = [abs(step) + len(along) // 2 for step, along in zip(offset, taps, strict=True)]
    padded = np.pad(np.asarray(guide, float), [(0, 0), *zip(margins, margins, strict=True)], "symmetric")
    squares = ((padded - shifted(padded, offset)) ** 2).mean(axis=0)
    for axis, along in enumerate(taps):
        squares = ndimage.correlate1d(squares, np.array(along, float), axis)
    return squares[tuple(slice(m, m + size) for m, size in zip(margins, guide.shape[1:], strict=True))]


def shifted(image, offset):
    """image[:, position + offset], wrapped round."""
    return np.roll(image, np.negative(offset), axis=tuple(range(1, image.ndim)))


def search_window(shape, radii):
    """Each offset but zero, and the pixels that have a neighbour there."""
    for offset in itertools.product(*(range(-radius, radius + 1) for radius in radii)):
        if any(offset):
            ends = np.moveaxis(np.indices(shape), 0, -1) + offset
            yield np.array(offset), ((ends >= 0) & (ends < shape)).all(axis=-1)


def nonlocal_means(image, guide, radii, taps, h, spread, own_weight):
    """`spread` is in radii."""
    sums, weights = own_weight * image.astype(float), own_weight
    for offset, inside in search_window(image.shape[1:], radii):
        t = patch_distances(guide, offset, taps) / h**2
        nearness = np.exp(-np.sum((offset / np.maximum(radii, 1)) ** 2) / (2 * spread**2))
        weight = np.maximum(nearness**0.25 - t / 4, 0) ** 4 * inside
        sums, weights = sums + weight * shifted(image, offset), weights + weight
    return sums / weights


def nearest_weights(guide, radii, taps, neighbours, h, remoteness):
    """A dense matrix of weights from each pixel to each other."""
    pixels = np.arange(guide[0].size).reshape(guide[:1].shape)
    distances = np.full((pixels.size, pixels.size), np.inf)
    for offset, inside in search_window(guide.shape[1:], radii):
        costs = patch_distances(guide, offset, taps) / h**2 + remoteness * offset @ offset
        distances[pixels[0, inside], shifted(pixels, offset)[0, inside]] = costs[inside]
    ordered = np.sort(distances, axis=1)
    return np.exp(ordered[:, :1] - distances) * (distances <= ordered[:, neighbours - 1 : neighbours])


def edges(graph):
    """Each edge's pixel, neighbour and root of the weight, as (pixels, slots) arrays in raster order."""
    height, width = math.prod(graph.shape[:-1]), graph.shape[-1]
    offsets, roots = (
        a.transpose(0, 1, 3, 2).reshape(height, graph.stride, -1)[:, :width]
        for a in (graph.offsets, graph.roots)
    )
    y, x = np.indices((height, width))[..., None]
    rows, columns = np.divmod(y * graph.stride + x + offsets, graph.stride)
    parts = np.broadcast_arrays(y * width + x, rows * width + columns, roots.astype(float))
    return [part.reshape(height * width, -1) for part in parts]


def gradient_matrix(graph):
    """Rows are edges, pixel by pixel."""
    pixel, neighbour, root = (part.ravel() for part in edges(graph))
    rows, shape = np.arange(root.size), (root.size, math.prod(graph.shape))
    return sparse.csr_array((root, (rows, neighbour)), shape) - sparse.csr_array((root, (rows, pixel)), shape)


def _cut(field, longest, axes):
    return field / np.maximum(np.sqrt((field**2).sum(axis=axes, keepdims=True)) / longest, 1)


def primal_dual(graph, penalty, start, target, weights, balance, iterations):
    """The field is (pixel, slot, channel)."""
    gradient, roots = gradient_matrix(graph), edges(graph)[2][..., None]
    steps, step = balance / np.maximum(abs(gradient).sum(axis=0), 1e-3)[:, None], 0.5 / balance
    image, target = (part.reshape(len(part), -1).T.astype(float) for part in (start, target))
    ahead, field, weights = image, 0, weights.reshape(-1, 1, 1)
    for _ in range(iterations):
        slopes = (gradient @ ahead).reshape(*roots.shape[:2], -1)
        if penalty.name == "SQUARES":
            field = (field + step * slopes) / (1 + step / weights)
        elif penalty.name == "LENGTH":
            field = _cut(field + step * slopes, weights, (1, 2))
        else:
            field = _cut(field + step * slopes / np.maximum(roots, 1e-30), weights, 2)
        new = (image + steps * (target - gradient.T @ field.reshape(-1, len(start)))) / (1 + steps)
        image, ahead = new, 2 * new - image
    return image.T.reshape(start.shape)


def patch_primal_dual(graph, penalty, start, target, weight, basis, balance, iterations, keeps_cuts):
    """With the dual written out, as (component, edge, channel)."""
    side, pixels = basis.shape[1], math.prod(graph.shape)
    numbers = np.pad(np.arange(pixels).reshape(graph.shape), side // 2, "symmetric")
    members = sliding_window_view(numbers, (side, side)).ravel()
    owners = np.repeat(np.arange(pixels), side**2)
    gradient, roots = gradient_matrix(graph), edges(graph)[2].reshape(-1, 1)
    parts = [gradient @ sparse.csr_array((np.tile(b.ravel(), pixels), (owners, members))) for b in basis]
    degree = abs(gradient).sum(axis=0)[members].reshape(pixels, -1).sum(axis=1, keepdims=True)
    steps, step = balance / degree, 0.5 / balance
    image, target = (part.reshape(len(part), -1).T.astype(float) for part in (start, target))
    ahead, field = image, 0
    for _ in range(iterations):
        slopes = np.stack([part @ ahead for part in parts])
        if penalty.name == "SQUARES":
            field = dual = (field + step * slopes) / (1 + step / weight)
        else:
            field = field + step * slopes / np.maximum(roots, 1e-30)
            dual = _cut(field, weight, (0, 2))
            field = dual if keeps_cuts else field
        pull = sum(part.T @ values for part, values in zip(parts, dual, strict=True))
        new = (image + steps * (target - pull)) / (1 + steps)
        image, ahead = new, 2 * new - image
    return image.T.reshape(start.shape)
