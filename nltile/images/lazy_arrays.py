"""Which stored files a caller's array reads from."""

import io
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr


def stored_location(array: Any) -> str | None:
    """Where a Zarr array lies on disk, so that workers can open it themselves."""
    root = getattr(getattr(array, "store", None), "root", None)
    return str(root / array.path) if isinstance(root, Path) else None


def locations_behind(array: Any) -> set[str]:
    """Of the Zarr arrays and mapped files in it, however deep in a Dask graph.

    Pickling visits all that an object refers to; the pickle itself is thrown away.
    """
    found: set[str | None] = set()

    class Search(pickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            if isinstance(part, zarr.Array):
                found.add(stored_location(part) or _url(part))
            elif isinstance(part, np.ndarray):
                found.add(_mapped_file(part))
            is_code = isinstance(part, type) or type(part).__name__ == "function"
            return "seen" if is_code or isinstance(part, zarr.Array | np.ndarray) else None

    with suppress(Exception):  # some part cannot be pickled
        Search(io.BytesIO()).dump(array)
    return {location for location in found if location}


def _mapped_file(view: Any) -> str | None:
    while isinstance(view, np.ndarray) and not isinstance(view, np.memmap):
        view = view.base
    return str(view.filename) if isinstance(view, np.memmap) and view.filename else None


def _url(array: zarr.Array) -> str | None:
    store: Any = array.store
    if not isinstance(store, zarr.storage.FsspecStore):
        return None
    return store.fs.unstrip_protocol(f"{store.path}/{array.path}".rstrip("/")).removeprefix("file://")
