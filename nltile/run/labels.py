"""Label images beside the input, and GDAL's mask, are copied to the output where they still fit it."""

from dataclasses import replace
from functools import partial

from nltile.engine.executors import TileFunction
from nltile.engine.stores import Shards
from nltile.engine.tiles import Work, copy_tile
from nltile.errors import InputError
from nltile.images.formats import output_format
from nltile.images.found import VALID, label_input
from nltile.images.header import Header
from nltile.images.locations import place
from nltile.images.zarr_writer import ZarrLevel
from nltile.run.request import Request
from nltile.tiling.box import Box


def fitting(request: Request) -> dict[str, Header]:
    """The headers that they have beside the result."""
    image, made = request.images["input"], request.task.header
    zoom = _zoom(request)
    is_same_scene = made.box == image.header.box.scaled(zoom) and image.found.order in (None, image.order)
    found = {}
    for name in image.found.labels:
        label = request.images.get(label_input(name))
        if label is None or not is_same_scene or not request.task.keeps_label(name):
            continue
        header = label.header
        if name == VALID:
            header = replace(
                header, scale=image.header.scale, origin=image.header.origin, units=image.header.units
            )
        region = _region_of(request, header)
        if header.box.plane_shape == image.header.box.plane_shape and (region or not request.region):
            header = header.resampled(zoom)
            found[name] = header.cropped(region) if region else header
        elif zoom == 1 and request.region is None:  # it has a resolution of its own
            found[name] = header
    return found


def carried(request: Request) -> dict[str, Header]:
    """Those that the output's format can hold."""
    out = place(str(request.job.out))
    holds = output_format(out).writing.holds_label
    return {
        name: header for name, header in fitting(request).items() if holds(request.header, name, out.name)
    }


def copying(request: Request, work: Work, name: str, level: ZarrLevel) -> tuple[Shards, TileFunction]:
    if label_input(name) not in request.images:
        raise InputError(f"The input's label {name} was there when the job began, and is gone; put it back.")
    shards = Shards(level, _region_of(request, request.images[label_input(name)].header))
    return shards, partial(copy_tile, work, label_input(name), _zoom(request), shards)


def _region_of(request: Request, label: Header) -> Box | None:
    """None too if the region names planes, and the label has others than the image."""
    region, made = request.region, request.task.header
    if region and (region.shape[0] == made.planes or label.planes == 1):
        return region.at(0, label.planes)
    return region if label.planes == label.depth == made.planes else None


def _zoom(request: Request) -> int:
    return max(request.task.header.sizes["x"] // request.images["input"].header.sizes["x"], 1)
