"""Plain Zarr v2 and v3 arrays, and OME-Zarr."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import zarr
from zarr.errors import GroupNotFoundError

from nltile.errors import InputError
from nltile.images import ome
from nltile.images.found import Found, axes_from_names, pick, require_single
from nltile.images.limits import require_decodable
from nltile.images.locations import is_url, unknown_format
from nltile.images.tiff.metadata import ome_xml_details
from nltile.images.zarr_stores import open_read_only


def find(location: str, series: int | None, level: int) -> Found:
    try:
        node = open_read_only(location)
    except (FileNotFoundError, GroupNotFoundError):
        if Path(location).is_dir():
            raise InputError(
                f"{location} is a folder, but not a Zarr image; for many files, see 'nltile run'."
            ) from None
        raise unknown_format(location) from None
    if isinstance(node, zarr.Array):
        require_single(location, series, level)
        stated = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
        return _found(location, node, axes_from_names(stated), {})
    attributes: dict[str, Any] = dict(node.attrs)
    if images := ome.multiscales(attributes):
        image = pick(location, "series", images, series)
        dataset = pick(location, "level", image["datasets"], level)
        array = node.get(dataset["path"])
        if not isinstance(array, zarr.Array):
            raise InputError(f"{location} is incomplete: its level {dataset['path']!r} is missing.")
        found = _found(f"{location}/{dataset['path']}", array, *ome.read_metadata(attributes, image, dataset))
        has_labels = not is_url(location) and Path(location, "labels").exists()
        warnings = ("its labels are not carried over",) if has_labels else ()
        return replace(
            found,
            series=tuple(map(str, range(len(images)))),
            levels=len(image["datasets"]),
            warnings=warnings,
        )
    if "nltile" in attributes:
        raise InputError(f"{location} is an unfinished output; finish it with 'nltile resume'.")
    if "bioformats2raw.layout" in attributes.get("ome", attributes):
        return _bioformats_series(location, node, series, level)
    names = sorted(node.keys())
    if len(names) != 1:
        inside = f"; name one of its members: {', '.join(names[:8])}" if names else ""
        raise InputError(f"{location} is a Zarr group, not an image{inside}.")
    return find(f"{location}/{names[0]}", series, level)


def _found(location: str, array: zarr.Array, order: str | None, details: dict[str, Any]) -> Found:
    require_decodable(location, math.prod(array.chunks) * array.dtype.itemsize, "one chunk")
    return Found(array, order, details, files=(location,))


def _bioformats_series(location: str, root: zarr.Group, series: int | None, level: int) -> Found:
    listing = root.get("OME")
    attributes: dict[str, Any] = dict(listing.attrs) if listing is not None else {}
    paths = list(attributes.get("ome", attributes).get("series", ()))
    while "series" not in attributes.get("ome", attributes) and str(len(paths)) in root:
        paths.append(str(len(paths)))
    found = find(f"{location}/{pick(location, 'series', paths, series)}", 0, level)
    xml = Path(location, "OME", "METADATA.ome.xml")
    if not is_url(location) and xml.is_file():
        stated = ome_xml_details(xml.read_bytes(), series or 0)
        for name in stated.keys() & {"names", "tints"}:
            found.details[name] = found.details.get(name) or stated[name]
    return replace(found, series=tuple(paths))
