"""Stand-ins for missing pixels, so that they neither spread nor pull on their neighbours."""

import numpy as np

from nltile.kernels.planes import bell, smoothed

WIDTHS = (1.0, 4.0)  # of the Gaussians that are tried in turn
REACH = int(2 * WIDTHS[-1])


def filled(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Each missing pixel replaced by a mean of the known ones within REACH, or by zero if there are none."""
    known, out, left = (~missing).astype(np.float32), np.where(missing, np.float32(0), image), missing
    values = out.copy()
    for width in WIDTHS:
        taps = bell(int(2 * width), width)
        weight = smoothed(known, taps)
        reached = left & (weight > 0)
        out[reached] = smoothed(values, taps)[reached] / weight[reached]
        left = left & ~reached
    return out
