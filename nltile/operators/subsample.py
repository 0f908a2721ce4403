"""Blur, then keep one pixel in each block of factor × factor."""

import numpy as np

from nltile.operators.convolution import Convolution
from nltile.operators.psf import bicubic
from nltile.tiling.box import Box
from nltile.tiling.mirroring import extended


class Subsample(Convolution):
    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return enlarged(data, self.data, self.factor, self.domain)


def enlarged(image: np.ndarray, box: Box, factor: int, wanted: Box) -> np.ndarray:
    """Bicubic interpolation, which is the adjoint of bicubic reduction."""
    wider = wanted.shrunk(factor).grown(2)
    reduction = Convolution(wider, bicubic(factor)[None], factor)
    spread = reduction.adjoint(extended(image, box, wider))
    return spread[wanted.in_plane(reduction.domain)] * np.float32(factor**2)
