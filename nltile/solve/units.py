"""Between an image's own values and the float32 ones that models work in."""

from dataclasses import dataclass

import numpy as np

from nltile.images.dtypes import quantised
from nltile.images.header import Header
from nltile.noise import missing

FURTHEST = 1e7  # float32 cannot resolve one unit beyond this, so such a pixel counts as missing


def completed(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Working values with stand-ins for NaN, and where they were known."""
    known = values == values
    return values if known.all() else missing.filled(values, ~known), known


@dataclass(frozen=True)
class Units:
    header: Header
    centre: list[float]  # by channel
    scale: list[float]

    def working(self, pixels: np.ndarray, channels: list[int]) -> np.ndarray:
        """With NaN for every missing pixel."""
        out = np.empty((len(channels), *pixels.shape[1:]), np.float32)
        with np.errstate(all="ignore"):
            for plane, channel in zip(out, channels, strict=True):
                centre, scale = self._exact(channel)
                shifted = np.subtract(pixels[channel], centre, out=plane if centre.itemsize == 4 else None)
                np.divide(shifted, scale, out=plane, casting="same_kind")
                if not -FURTHEST <= plane.min() <= plane.max() <= FURTHEST:
                    plane[np.abs(plane) > FURTHEST] = np.nan
                if self.header.nodata is not None:
                    plane[self.header.is_nodata(pixels[channel])] = np.nan
        return out

    def put(self, pixels: np.ndarray, channel: int, values: np.ndarray, where: np.ndarray) -> None:
        """Write working values into an image. One that would land on the nodata value is moved off it."""
        centre, scale = self._exact(channel)
        with np.errstate(invalid="ignore"):
            stored = quantised(values * scale + centre, self.header.dtype)
        if np.any(clash := self.header.is_nodata(stored)):
            value = stored[clash][0]
            if stored.dtype.kind == "f":
                stored[clash] = np.nextafter(value, np.inf)
            else:
                stored[clash] = value + 1 if value < np.iinfo(stored.dtype).max else value - 1
        np.copyto(pixels[channel], stored, where=True if where.all() else where)

    def _exact(self, channel: int) -> tuple[np.floating, np.floating]:
        """In a precision that holds every value of the image."""
        exact = np.promote_types(self.header.dtype, np.float32).type
        return exact(self.centre[channel]), exact(min(max(self.scale[channel], 1e-37), 1e37))
