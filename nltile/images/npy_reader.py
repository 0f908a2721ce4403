"""NumPy's own files."""

import numpy as np

from nltile.images.found import Found, single


@single
def find(location: str) -> Found:
    return Found(np.load(location, mmap_mode="r", allow_pickle=False))
