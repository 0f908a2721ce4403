"""Stand-ins for missing pixels, so that they neither spread nor pull on their neighbours."""

import numpy as np

from nltile.kernels.planes import bell, smoothed

REACH = 8  # pixels, which a tile's halo must allow for
# Fitted by benchmarks/fit/noise.py.
NEAR = 1.0  # width of the Gaussian that is tried before the widest that fits in REACH


def filled(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Each missing pixel replaced by a mean of the known ones within REACH, or by zero if there are none."""
    known = (~missing).astype(np.float32)
    values = np.where(missing, np.float32(0), image)
    out = values.copy()
    for width in (NEAR, REACH / 2):
        taps = bell(int(2 * width), width)
        weight = smoothed(known, taps)
        reached = missing & (weight > 0)
        out[reached] = smoothed(values, taps)[reached] / weight[reached]
        missing = missing & ~reached
    return out
