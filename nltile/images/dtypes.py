"""The values that a dtype holds."""

import numpy as np


def white_of(dtype: np.dtype) -> float:
    return float(np.iinfo(dtype).max) if dtype.kind in "ui" else 1.0


def quantised(values: np.ndarray, dtype: str) -> np.ndarray:
    """Rounded and clipped to a dtype; a plain cast would truncate and wrap."""
    kind = np.dtype(dtype)
    if values.dtype == kind or kind.kind == "f":
        return values.astype(kind, copy=False)
    limits = np.iinfo(kind)
    exact = values if kind.itemsize <= 2 else values.astype(np.float64)
    highest = limits.max if kind.itemsize < 8 else np.nextafter(float(limits.max), 0)
    rounded = np.rint(exact, dtype=np.promote_types(exact.dtype, np.float32))
    return np.clip(rounded, limits.min, highest, out=rounded).astype(kind)
