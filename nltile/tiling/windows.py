"""The weights with which neighbouring pieces are blended."""

import numpy as np

from nltile.tiling.box import Box, Halo


def windows(core: Box, image: Box, feather: Halo, part: Box) -> list[np.ndarray]:
    """The weight of a core's piece over a part of it, along z, y and x.

    Each is the ramp at the core's start less the ramp at its stop. Neighbours share a ramp, so the windows
    sum to one for any sizes, even where a core is narrower than the feather.
    """

    def ramp(axis: int, edge: int) -> np.ndarray:
        positions = np.arange(part.start[axis], part.stop[axis])
        if edge in (image.start[axis], image.stop[axis]):
            return np.full(len(positions), float(edge == image.start[axis]))
        return np.clip((positions + 0.5 - edge) / max(2 * feather[axis], 1) + 0.5, 0, 1)

    return [(ramp(n, core.start[n]) - ramp(n, core.stop[n])).astype(np.float32) for n in range(3)]
