"""Sizes that are refused from a file's header, before anything is decoded."""

from nltile.errors import InputError
from nltile.machine import memory
from nltile.progress import in_bytes

MOST_VALUES = 10**14  # a hundred terapixels
SAMPLE_SIDE = 128  # of the windows in which an image is surveyed
SAMPLE_WINDOWS = 64


def require_decodable(name: str, size: int, what: str) -> None:
    """For a part of a file that can only be decoded at once. Decoders make copies, hence the quarter."""
    if size > memory() / 4:
        raise InputError(
            f"{name} cannot be read in pieces: {what} decodes to {in_bytes(size)}, and this machine has "
            f"{in_bytes(memory())} of memory; save it as a tiled TIFF or a chunked Zarr."
        )


def require_plausible(name: str, claimed: int, stored: int, ratio: float) -> None:
    """`ratio` is the most that the format can compress."""
    if claimed > ratio * stored:
        raise InputError(
            f"{name} is corrupt: its header claims {in_bytes(claimed)} of pixels in just {in_bytes(stored)}."
        )
