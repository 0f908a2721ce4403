"""Plain Zarr v2 and v3 arrays, xarray's datasets and OME-Zarr; in a folder, behind a URL or zipped."""

import math
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import zarr
from zarr.errors import GroupNotFoundError

from nltile.errors import InputError
from nltile.images import ome, packing, slices
from nltile.images.found import Found, axes_from_names, in_words, pick, require_single
from nltile.images.limits import require_at_most, require_decodable
from nltile.images.locations import is_url
from nltile.images.ome_xml import ome_xml_details, ome_xml_optics
from nltile.images.zarr_groups import members_of
from nltile.images.zarr_stores import open_read_only, zip_around

ROOTS = ("zarr.json", ".zgroup", ".zarray")


def find(location: str, series: int | None, level: int) -> Found:
    if zip_around(location) == location:
        location = _root_in_zip(location)
    try:
        node = open_read_only(location)
    except (FileNotFoundError, GroupNotFoundError):
        return replace(slices.find(location, series, level), format="slices")
    return _in_node(location, node, series, level)


def _in_node(location: str, node: Any, series: int | None, level: int) -> Found:
    if isinstance(node, zarr.Array):
        require_single(location, series, level)
        stated = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
        return _found(location, node, axes_from_names(stated), {})
    attributes: dict[str, Any] = dict(node.attrs)
    if ome.multiscales(attributes):
        found = _in_multiscales(location, node, series, level)
        return replace(found, labels=_labels(location, node, level))
    if "nltile" in attributes:
        raise InputError(f"{location} is an unfinished output; finish it with 'nltile resume'.")
    members = members_of(location, node)
    number = members.main if series is None else series
    path = pick(location, "series", members.paths, number)
    if (member := node.get(path)) is None:
        raise InputError(f"{location} is incomplete: its image {path!r} is missing.")
    if members.is_a_wrapper:
        return _in_node(f"{location}/{path}", member, series, level)
    found = _in_node(f"{location}/{path}", member, None, level)
    found = replace(found, series=members.names, chosen=number).amended({}, *members.warnings)
    return _with_channels_of(location, number, found) if members.has_ome_xml else found


def _in_multiscales(location: str, group: zarr.Group, series: int | None, level: int) -> Found:
    attributes: dict[str, Any] = dict(group.attrs)
    images = ome.multiscales(attributes)
    image = pick(location, "series", images, series)
    dataset = pick(location, "level", image["datasets"], level)
    array = group.get(dataset["path"])
    if not isinstance(array, zarr.Array):
        raise InputError(f"{location} is incomplete: its level {dataset['path']!r} is missing.")
    found = _found(f"{location}/{dataset['path']}", array, *ome.read_metadata(attributes, image, dataset))
    names = tuple(in_words(other.get("name") or "image", ()) for other in images)
    return replace(found, series=names, levels=len(image["datasets"]))


def _labels(location: str, image: zarr.Group, level: int) -> dict[str, Any]:
    def label(path: str) -> Found:
        found = _in_multiscales(f"{location}/{ome.LABELS}/{path}", group[path], None, level)
        return found.amended({"label": found.details.get("label") or {}})

    group: Any = None
    with suppress(ValueError, OSError):  # they are not worth refusing the image for
        group = image.get(ome.LABELS)
    paths = ome.label_names(dict(group.attrs)) if group is not None else []
    # A name becomes one folder of the output.
    return {path.replace("/", "-").lstrip(".") or "-": partial(label, path) for path in paths}


def _found(location: str, array: zarr.Array, order: str | None, details: dict[str, Any]) -> Found:
    require_decodable(location, math.prod(array.chunks) * array.dtype.itemsize, "one chunk")
    if math.prod(array.chunks) < 64:  # a tile would take thousands of reads, even of absent chunks
        require_at_most(location, array.size // math.prod(array.chunks), "tiny chunks")
    attributes = dict(array.attrs)
    # In Zarr v2, xarray keeps it as the array's own. Other programs put 0 there, and mean black.
    is_from_xarray = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes
    if is_from_xarray and (array.fill_value or "scale_factor" in attributes):
        attributes = {packing.FILL: array.fill_value} | attributes
    return Found(
        array, order, packing.from_attributes(attributes) | details, (zip_around(location) or location,)
    )


def _with_channels_of(root: str, number: int, found: Found) -> Found:
    """bioformats2raw names them only in its XML."""
    if is_url(root) or not (xml := Path(root, "OME", "METADATA.ome.xml")).is_file():
        return found
    text = xml.read_bytes()
    stated = ome_xml_details(text, number)
    return replace(found, optics=ome_xml_optics(text, number)).amended(
        {name: found.details.get(name) or stated[name] for name in stated.keys() & {"names", "tints"}}
    )


def _root_in_zip(archive: str) -> str:
    """It is at the top, or in the folder that was zipped."""
    with zipfile.ZipFile(archive) as file:
        roots = {name.rpartition("/")[0] for name in file.namelist() if name.rpartition("/")[2] in ROOTS}
    if not roots:
        raise InputError(f"{archive} is a ZIP file that holds no Zarr; unpack it first.")
    top = min(roots, key=len)
    if top and not all(f"{root}/".startswith(f"{top}/") for root in roots):
        raise InputError(f"{archive} holds several Zarr images; unpack it first.")
    return f"{archive}/{top}".rstrip("/")
