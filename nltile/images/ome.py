"""OME-Zarr's JSON, to and from a header."""

import itertools
import re
from typing import Any

import numpy as np

from nltile.images import geotiff
from nltile.images.found import axes_from_names
from nltile.images.header import Header

AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
RGB = ["FF0000", "00FF00", "0000FF"]
OTHER_TINTS = ["00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF"]
# Kept in our attribute, where OME has no place.
OWN_FIELDS = ["rgb", "alpha", "nodata", "icc", "geo", "names", "tints"]
OWN_FIELDS += ["tone", "premultiplied", "min_is_white", "mosaic"]  # from format 2
LABELS = "labels"  # the group of label images


def multiscales(attributes: dict[str, Any]) -> list[dict[str, Any]]:
    """A group's images, in the 0.5 layout or an earlier one."""
    return attributes.get("ome", attributes).get("multiscales") or []


def label_names(attributes: dict[str, Any]) -> list[str]:
    return [str(name) for name in attributes.get("ome", attributes).get("labels") or ()]


def versioned(content: dict[str, Any], version: str) -> dict[str, Any]:
    return content if version == "0.4" else {"ome": {"version": version} | content}


def read_metadata(
    attributes: dict[str, Any], image: dict[str, Any], dataset: dict[str, Any]
) -> tuple[str | None, dict[str, Any]]:
    """A level's axes, and the further fields of its header."""
    # Before 0.3 there were always five axes; in 0.3 they were bare names.
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]
    order = axes_from_names(
        {"time": "t", "channel": "c"}.get(axis.get("type", ""), axis["name"]) for axis in axes
    )
    if order is None:
        return None, {}
    scale, origin = _placement(image, dataset, len(order))
    channels = attributes.get("ome", attributes).get("omero", {}).get("channels", [])
    names = [str(channel.get("label") or "") for channel in channels]
    tints = [str(channel.get("color")).lstrip("#").upper() for channel in channels]
    details: dict[str, Any] = {
        "scale": dict(zip(order, scale.tolist(), strict=True)),
        "origin": dict(zip(order, origin.tolist(), strict=True)),
        "units": {name: axis["unit"] for name, axis in zip(order, axes, strict=True) if axis.get("unit")},
        "rgb": tints == RGB
        and all(name.lower() in ("", "r", "g", "b", "red", "green", "blue") for name in names),
        "names": names if any(names) else [],
        "tints": tints if all(re.fullmatch("[0-9A-F]{6}", tint) for tint in tints) else [],
    }
    if isinstance(label := attributes.get("ome", attributes).get("image-label"), dict):
        details["label"] = {key: label[key] for key in ("colors", "properties") if key in label}
    own = attributes.get("nltile", {}).get("image", {})
    details |= {name: own[name] for name in OWN_FIELDS if name in own}
    zoom = _placement(image, image["datasets"][0], len(order))[0][-1] / scale[-1]
    if zoom != 1:  # a smaller level mixes the colours of a mosaic
        details.pop("mosaic", None)
    return order, details | {"geo": geotiff.resampled(details.get("geo", {}), zoom)}


def own_fields(header: Header) -> dict[str, Any]:
    """Names and colours are noted only where there are none, so that stand-ins are not read back as real."""
    fields = {name: vars(header)[name] for name in OWN_FIELDS}
    return {name: value for name, value in fields.items() if not (name in ("names", "tints") and value)}


def write_metadata(levels: list[Header], window: tuple[float, float], version: str) -> dict[str, Any]:
    """A pyramid's attributes. `window` is the range that viewers should show."""
    header = levels[0]
    axes = [
        {"name": axis, "type": AXIS_TYPES[axis]}
        | ({"unit": header.units[axis]} if axis in header.units else {})
        for axis in header.axes
    ]
    datasets = [
        {
            "path": str(number),
            "coordinateTransformations": [
                {"type": "scale", "scale": [level.scale.get(axis, 1.0) for axis in header.axes]},
                {"type": "translation", "translation": [level.origin.get(axis, 0.0) for axis in header.axes]},
            ],
        }
        for number, level in enumerate(levels)
    ]
    own_version = {"version": version} if version == "0.4" else {}
    image = {"name": "image", "axes": axes, "datasets": datasets, "type": "mean"} | own_version
    if header.label is not None:
        return versioned(
            {"multiscales": [image | {"type": "mode"}], "image-label": header.label | own_version}, version
        )
    omero = {
        "channels": _channels(header, window),
        "rdefs": {"model": "color" if header.colours > 1 else "greyscale"},
    }
    return versioned({"multiscales": [image], "omero": omero}, version)


def _channels(header: Header, window: tuple[float, float]) -> list[dict[str, Any]]:
    names = itertools.chain(header.names or ["red", "green", "blue"] * header.rgb, itertools.repeat(""))
    tints = itertools.chain(
        header.tints or (RGB if header.rgb else ["FFFFFF"] * (header.colours == 1)),
        itertools.cycle(OTHER_TINTS),
    )
    limits = dict(zip(("min", "max", "start", "end"), window * 2, strict=True))
    return [
        {
            "label": name or ("alpha" if n >= header.colours else f"channel {n}"),
            "color": tint,
            "window": limits,
            "active": n < header.colours,
        }
        for n, name, tint in zip(range(header.channels), names, tints, strict=False)
    ]


def _placement(image: dict[str, Any], dataset: dict[str, Any], rank: int) -> tuple[np.ndarray, np.ndarray]:
    scale, origin = np.ones(rank), np.zeros(rank)
    for step in dataset.get("coordinateTransformations", []) + image.get("coordinateTransformations", []):
        scale = scale * step.get("scale", 1)
        origin = origin * step.get("scale", 1) + step.get("translation", 0)
    return scale, origin
