"""Holes in a texture that repeats. Their fill from the rim is better than what a model would make of it.

A model starts from a large error and smooths accordingly, and in a hole no data bring the texture back. So a
fill that can be confirmed is given to the model as data.
"""

import numpy as np
from scipy import ndimage

from nltile.graph.rim import TAPS, filled_from_rim

SHALLOW = 6  # the depth up to which models carry a texture across by themselves
LARGEST = 44  # side of a hole; with the pixels that it is filled from, it stays within a halo
PATCH = len(TAPS)
# Fitted by benchmarks/fit/graph.py.
DISAGREEMENT = 0.5  # the most that the second fill may be off, as a share of the texture's power


def confirmed_fill(smooth: np.ndarray, missing: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """A fill of the (y, x) mask `missing`, and the holes in which a second fill confirms it.

    The second does without a band around each hole. It must find that band again, and agree inside. Both are
    judged against the band's texture: what a median filter removes. An edge is none; models do better there.
    """
    confirmed = np.zeros_like(missing)
    holes = _middling_holes(missing)
    if not holes.any():
        return smooth, confirmed
    deepest = LARGEST + PATCH  # so that nothing fades
    fill = filled_from_rim(smooth, holes > 0, h, deepest)
    second = filled_from_rim(smooth, ndimage.maximum_filter(holes > 0, PATCH), h, deepest)
    differences = np.square(fill - second).sum(axis=0)
    for label, box in enumerate(ndimage.find_objects(holes), 1):
        near = tuple(slice(max(span.start - PATCH // 2, 0), span.stop + PATCH // 2) for span in box)
        hole = holes[near] == label
        band = ndimage.maximum_filter(hole, PATCH) & ~missing[near]
        part = fill[:, *near]
        texture = np.square(part - ndimage.median_filter(part, (1, PATCH, PATCH))).sum(axis=0)
        if band.any():
            error = max(differences[near][band].mean(), differences[near][hole].mean())
            confirmed[near] |= hole & (error < DISAGREEMENT * np.median(texture[band]))
    return fill, confirmed


def _middling_holes(missing: np.ndarray) -> np.ndarray:
    """Numbered from 1."""
    deep = ndimage.minimum_filter(missing, 2 * SHALLOW + 1)
    holes = np.zeros(missing.shape, np.int32)
    if deep.any():
        labels, _ = ndimage.label(missing)
        bounds = ndimage.find_objects(labels)
        count = 0
        for label in np.unique(labels[deep]):
            box = bounds[label - 1]
            if max(labels[box].shape) <= LARGEST:
                count += 1
                holes[box][labels[box] == label] = count
    return holes
