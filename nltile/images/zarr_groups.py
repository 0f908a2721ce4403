"""The images in a Zarr group that is not one itself: a plate, a well, a converted file, a dataset."""

import math
from dataclasses import dataclass
from typing import Any

import zarr

from nltile.errors import InputError
from nltile.images.found import in_words


@dataclass(frozen=True)
class Members:
    paths: list[str]
    names: tuple[str, ...] = ()  # as `Found.series`
    main: int = 0
    is_a_wrapper: bool = False  # of one member, whose series are the ones that count
    has_ome_xml: bool = False
    warnings: tuple[str, ...] = ()


def members_of(location: str, group: zarr.Group) -> Members:
    own = _ome(group)
    if "plate" in own:
        wells = ((well["path"], group.get(well["path"])) for well in own["plate"].get("wells", ()))
        paths = [f"{path}/{field}" for path, well in wells if well is not None for field in _fields(well)]
    elif "well" in own:
        paths = _fields(group)
    elif "bioformats2raw.layout" in own:
        paths = _converted_series(group)
    else:
        return _plain_members(location, group)
    return Members(
        paths, tuple(in_words(path, ()) for path in paths), has_ome_xml="bioformats2raw.layout" in own
    )


def _ome(node: Any) -> dict[str, Any]:
    attributes = {} if node is None else dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def _fields(well: Any) -> list[str]:
    return [str(image["path"]) for image in _ome(well).get("well", {}).get("images", ())]


def _converted_series(root: zarr.Group) -> list[str]:
    listing = _ome(root.get("OME"))
    paths = list(listing.get("series", ()))
    while "series" not in listing and str(len(paths)) in root:
        paths.append(str(len(paths)))
    return paths


def _plain_members(location: str, group: zarr.Group) -> Members:
    members = dict(sorted(group.members(), key=lambda member: member[0]))
    if len(members) == 1:
        return Members(list(members), is_a_wrapper=True)
    arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
    images = {name: array.shape for name, array in arrays.items() if array.ndim >= 2}
    has_coordinates = any(array.ndim == 1 for array in arrays.values())
    if not images or not has_coordinates:
        inside = f"; name one of its members: {', '.join(list(members)[:8])}" if members else ""
        raise InputError(f"{location} is a Zarr group, not an image{inside}.")
    sizes = [math.prod(shape) for shape in images.values()]
    names = tuple(in_words(*image) for image in images.items())
    return Members(
        list(images), names, sizes.index(max(sizes)), warnings=("its coordinates are not carried over",)
    )
