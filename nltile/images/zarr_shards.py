"""Join encoded chunks into a shard, as Zarr's codec `sharding_indexed` lays one out.

The library's own encoder takes as long again as the compression, and a millisecond for the smallest shard.
"""

import math
from functools import lru_cache

import google_crc32c
import numpy as np

ABSENT = 2**64 - 1  # the offset and the length of a chunk beyond the image

Position = tuple[int, ...]


def joined(chunks: dict[Position, bytes], counts: Position) -> bytes:
    """The chunks, then the offset and length of each of `counts` positions, then a checksum of those."""
    index = np.full((*counts, 2), ABSENT, "<u8")
    parts = []
    offset = 0
    for position in _morton_order(counts):
        if position in chunks:
            parts.append(chunks[position])
            index[position] = offset, len(parts[-1])
            offset += len(parts[-1])
    listed = index.tobytes()
    return b"".join([*parts, listed, google_crc32c.value(listed).to_bytes(4, "little")])


@lru_cache(maxsize=16)
def _morton_order(counts: Position) -> list[Position]:
    """It keeps neighbours close in the file. The first axis has the lowest bit of each group."""
    positions = np.indices(counts).reshape(len(counts), math.prod(counts))
    bits = [along >> bit & 1 for bit in range(max(counts).bit_length()) for along in positions]
    return list(map(tuple, positions.T[np.lexsort(bits)].tolist()))
