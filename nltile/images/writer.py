"""What a run needs to know of an output format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nltile.images.geotiff import is_placed
from nltile.images.header import Header
from nltile.images.tiff.batches import TiffBatches
from nltile.images.zarr_writer import Pyramid

SRGB_GAMMA = 45_455  # as PNG's chunk has it; what every viewer assumes


@dataclass(frozen=True)
class Export:
    pyramid: Pyramid
    name: str  # of the output
    path: Path  # to write; an interrupted export may have left its beginning there
    checksums: Sequence[np.ndarray]  # of the batches
    check: Callable[[], None]  # raises to stop


@dataclass(frozen=True)
class Writer:
    holds: Callable[[Header], set[str]] = lambda header: set(traits(header))  # which of `traits` it keeps
    holds_label: Callable[[Header, str, str], bool] = lambda header, label, name: True
    require: Callable[[Header], None] = lambda header: None  # refuses an image that it cannot hold
    has_levels: bool = True
    batches: Callable[[Pyramid], Sequence[TiffBatches]] = lambda pyramid: ()
    export: Callable[[Export], int] | None = None  # makes one file, and returns its checksum

    def lacks(self, header: Header) -> list[str]:
        return [name for name in traits(header) if name not in self.holds(header)]


def traits(header: Header) -> list[str]:
    """What an image has that some format cannot hold, in a user's words."""
    has = {
        "georeferencing": is_placed(header.geo),
        "position": not header.geo
        and any(
            abs(at) > header.scale.get(axis, 1) for axis, at in header.origin.items() if axis in header.units
        ),
        "nodata value": header.nodata not in (None, "nan"),
        "channel names": header.names,
        "scale and offset of values": header.packing.keys() & {"scale_factor", "add_offset"},
        "spacing of planes": header.units.keys() & {"z", "t"} and header.planes > 1,
        "gamma": not header.icc and _has_own_tone(header.tone),
        "mosaic pattern and black level": header.mosaic,
        "min-is-white tag": header.min_is_white,
    }
    return [name for name, value in has.items() if value]


def _has_own_tone(tone: dict[str, str]) -> bool:
    return "cICP" in tone or (
        "sRGB" not in tone and abs(int(tone.get("gAMA", f"{SRGB_GAMMA:x}"), 16) - SRGB_GAMMA) > 500
    )


WRITER = Writer()  # of Zarr, which is written in place
