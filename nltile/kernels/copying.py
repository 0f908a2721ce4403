"""Find a source for each patch of a hole, and lay the sources over it.

Patches are SIDE pixels square, and are named by the flat index of their corner. Images are (channel, y, x).
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, add_halves, fma, lane_sum, load_halves, splat

SIDE = LANES // 2


@inner
def _distance(target: np.ndarray, weights: np.ndarray, source: np.ndarray, here: int, there: int) -> float:
    channels, height, width = target.shape
    _, source_height, source_width = source.shape
    total = splat(0)
    for row in range(0, SIDE, 2):
        own = here + row * width
        other = there + row * source_width
        weight = load_halves(weights, own, own + width)
        squares = splat(0)
        for _ in range(channels):
            difference = load_halves(target, own, own + width) - load_halves(
                source, other, other + source_width
            )
            squares = fma(difference, difference, squares)
            own += height * width
            other += source_height * source_width
        total = fma(weight, squares, total)
    return lane_sum(total)


@kernel
def improve_matches(
    target: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    prices: np.ndarray,
    place: tuple[float, float, float],
    corners: np.ndarray,
    jumps: np.ndarray,
    tries: int,
    matches: np.ndarray,
    costs: np.ndarray,
) -> None:
    """One sweep of PatchMatch (Barnes et al., 2009) over `corners`, in their order.

    A patch tries its own match, those that continue its four neighbours', and then `tries` of the `jumps`,
    each from the best so far. The cost is the weighted squared distance times the source's price, which is
    infinite where nothing may be taken. `place` has the row and column of the target's corner in the source,
    and a length: a match at a distance d costs 1 + (d / length)² times as much.
    `matches` and `costs` are flat, over the target.
    """
    width = target.shape[2]
    source_width = source.shape[2]
    top, left, length = place
    steps = (0, 1, -1, width, -width)
    source_steps = (0, 1, -1, source_width, -source_width)
    for n in range(len(corners)):
        here = corners[n]
        row = top + here // width
        column = left + here % width
        best = matches[here]
        least = np.inf
        for attempt in range(len(steps) + tries):
            if attempt >= len(steps):
                there = best + jumps[(n * tries + attempt) % len(jumps)]
            elif 0 <= here + steps[attempt] < len(matches):
                there = matches[here + steps[attempt]] - source_steps[attempt]
            else:
                continue
            if 0 <= there < len(prices) and prices[there] < np.inf and (there != best or attempt == 0):
                apart = (there // source_width - row) ** 2 + (there % source_width - column) ** 2
                cost = (
                    prices[there] * (1 + apart / length**2) * _distance(target, weights, source, here, there)
                )
                if cost < least:
                    best = there
                    least = cost
        matches[here] = best
        costs[here] = least


@kernel
def add_matches(
    source: np.ndarray, corners: np.ndarray, matches: np.ndarray, votes: np.ndarray, sums: np.ndarray
) -> None:
    """Add each corner's match to `sums`, times its vote. The last plane of `sums` gets the votes alone."""
    channels, source_height, source_width = source.shape
    _, height, width = sums.shape
    for n in range(len(corners)):
        vote = splat(votes[n])
        for row in range(0, SIDE, 2):
            own = corners[n] + row * width
            other = matches[corners[n]] + row * source_width
            for _ in range(channels):
                add_halves(sums, own, own + width, vote * load_halves(source, other, other + source_width))
                own += height * width
                other += source_height * source_width
            add_halves(sums, own, own + width, vote)
