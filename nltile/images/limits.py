"""Sizes that are refused from a file's header, before anything is decoded."""

from nltile.errors import InputError
from nltile.machine import memory
from nltile.progress import in_bytes

MOST_VALUES = 10**14  # a hundred terapixels
MOST_PLANES = 10_000_000  # a plan lists the edges of each
MOST_CHANNELS = 1 << 14  # every window and tile holds them all
MOST_GUESSED_CHANNELS = 4  # that an axis without a name is taken for
MOST_LISTED = 4_000_000  # planes, or other parts, for each of which a reader keeps an entry
BEST_DEFLATE, BEST_ZSTD = 1032, 1 << 15  # the highest ratios of compression
# A compressed strip, tile or chunk over this width or these bytes would be decoded again for too many tiles.
WIDEST_CHUNK, LARGEST_CHUNK = 8192, 1 << 24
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


def require_at_most(name: str, claimed: int, what: str, most: int = MOST_LISTED) -> None:
    if claimed > most:
        raise InputError(f"{name} claims {claimed:,} {what}, which is over the limit of {most:,}.")


def require_recorded(name: str, claimed: int, recorded: int, channels: int = 1) -> None:
    """A broken-off acquisition lacks planes too, so only a long stack that lacks nearly all is refused."""
    if claimed > max(10_000, 1000 * recorded) or channels > max(256, 10 * recorded):
        raise InputError(f"{name} is corrupt: its header claims {claimed:,} planes, but it has {recorded:,}.")
