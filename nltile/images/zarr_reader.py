"""Plain Zarr v2 and v3 arrays, and OME-Zarr."""

from typing import Any

import zarr
from zarr.errors import GroupNotFoundError

from nltile.errors import InputError
from nltile.images import ome
from nltile.images.image import Found, axes_from_names


def find_zarr(location: str) -> Found:
    try:
        node = zarr.open(location, mode="r")  # any other mode would create a mistyped path
    except (FileNotFoundError, GroupNotFoundError):
        raise InputError(f"{location} is not a Zarr, TIFF or PNG image.") from None
    if isinstance(node, zarr.Group):
        attributes: dict[str, Any] = dict(node.attrs)
        if ome.multiscale(attributes) is not None:
            path, order, details = ome.read_metadata(attributes, level=0)
            return Found(node[path], order, details, files=(f"{location}/{path}",))
        if "nltile" in attributes:
            raise InputError(f"{location} is an unfinished output; finish it with 'nltile resume'.")
        names = sorted(node.keys())
        if len(names) != 1:
            inside = f"; name one of its members: {', '.join(names[:8])}" if names else ""
            raise InputError(f"{location} is a Zarr group, not an image{inside}.")
        return find_zarr(f"{location}/{names[0]}")
    stated = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    return Found(node, axes_from_names(stated), files=(location,))
