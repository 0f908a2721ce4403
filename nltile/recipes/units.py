"""Between an image's own values and the float32 ones that models work in."""

from dataclasses import dataclass

import numpy as np

from nltile.images.header import quantised

FURTHEST = 1e7  # float32 cannot resolve one unit beyond this, so such a pixel counts as missing


@dataclass(frozen=True)
class Units:
    dtype: str
    centre: list[float]  # by channel
    scale: list[float]

    def working(self, pixels: np.ndarray, channels: list[int]) -> np.ndarray:
        """With NaN for every missing pixel."""
        out = np.empty((len(channels), *pixels.shape[1:]), np.float32)
        with np.errstate(all="ignore"):
            for plane, channel in zip(out, channels, strict=True):
                centre, scale = self._exact(channel)
                plane[...] = (pixels[channel] - centre) / scale
        np.copyto(out, np.nan, where=np.abs(out) > FURTHEST)
        return out

    def stored(self, values: np.ndarray, channel: int) -> np.ndarray:
        centre, scale = self._exact(channel)
        return quantised(values * scale + centre, self.dtype)

    def _exact(self, channel: int) -> tuple[np.floating, np.floating]:
        """In a precision that holds every value of the image."""
        exact = np.promote_types(self.dtype, np.float32).type
        return exact(self.centre[channel]), exact(min(max(self.scale[channel], 1e-37), 1e37))
