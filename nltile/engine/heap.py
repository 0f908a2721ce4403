"""Give back the memory that a worker's heap cannot use again.

A worker keeps its heap from tile to tile. Where something lasting, such as a kernel just compiled, lands
above a tile's arrays, they leave a hole. An array that is too large for it would need as much memory again.
"""

import ctypes
import sys

LARGEST_HOLES = 128_000_000  # bytes, in all


class _HeapSizes(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_uint * 10),)  # glibc's struct mallinfo


def release_holes() -> None:
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is None or not hasattr(libc, "mallinfo"):
        return  # only glibc is told to keep memory
    libc.mallinfo.restype = _HeapSizes
    *_, free, free_at_top = libc.mallinfo().counts
    if free - free_at_top > LARGEST_HOLES:
        libc.malloc_trim(0)
