"""The angle at which a plane might have stripes. They put a ridge across its spectrum."""

import numpy as np
from scipy import fft, ndimage

SIDE = 256  # of a square whose spectrum is taken
MOST_SQUARES = 3  # along each axis
ANGLES = np.arange(0, 180, 0.1)


def likeliest_angle(plane: np.ndarray) -> float:
    """In degrees anticlockwise from the x axis, with y down."""
    side = min(SIDE, *plane.shape)
    taper = np.hanning(side + 2)[1:-1].astype(np.float32)
    tops, lefts = (_starts(size, side) for size in plane.shape)
    power = np.zeros((side, side))
    for top in tops:
        for left in lefts:
            # Signs alone, so that a few strong edges count for no more than the flat ground between them.
            signs = np.nan_to_num(np.sign(ndimage.laplace(plane[top : top + side, left : left + side])))
            power += np.abs(fft.fft2(signs * taper * taper[:, None])) ** 2
    radii = np.arange(side / 32, 0.4 * side)[:, None]
    radians = np.radians(ANGLES)
    rays = ndimage.map_coordinates(
        fft.fftshift(power), side // 2 + radii * [[np.cos(radians)], [np.sin(radians)]], order=1
    )
    relief = np.log1p(rays / (rays.mean(axis=1, keepdims=True) + 1e-30))
    return round(float(ANGLES[relief.sum(axis=0).argmax()]), 1)


def _starts(size: int, side: int) -> range:
    """On multiples of the side, which a sample's seams are too."""
    return range(0, size - side + 1, side * -(-(size // side) // MOST_SQUARES))
