"""OME-Zarr's JSON, to and from a header."""

from typing import Any

import numpy as np

from nltile.images.header import Header
from nltile.images.image import axes_from_names

AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
RGB = [("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF")]


def multiscale(attributes: dict[str, Any]) -> dict[str, Any] | None:
    """A group's first image, in the 0.5 layout or an earlier one."""
    return next(iter(attributes.get("ome", attributes).get("multiscales") or ()), None)


def read_metadata(attributes: dict[str, Any], level: int) -> tuple[str, str | None, dict[str, Any]]:
    """A level's path, its axes, and the further fields of its header."""
    image = multiscale(attributes) or {}
    dataset = image["datasets"][level]
    # Before 0.3 there were always five axes; in 0.3 they were bare names.
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]
    order = axes_from_names(
        {"time": "t", "channel": "c"}.get(axis.get("type", ""), axis["name"]) for axis in axes
    )
    if order is None:
        return dataset["path"], None, {}
    scale, origin = np.ones(len(order)), np.zeros(len(order))
    for step in dataset.get("coordinateTransformations", []) + image.get("coordinateTransformations", []):
        scale = scale * step.get("scale", 1)
        origin = origin * step.get("scale", 1) + step.get("translation", 0)
    channels = attributes.get("ome", attributes).get("omero", {}).get("channels", [])
    details = {
        "scale": dict(zip(order, scale.tolist(), strict=True)),
        "origin": dict(zip(order, origin.tolist(), strict=True)),
        "units": {name: axis["unit"] for name, axis in zip(order, axes, strict=True) if axis.get("unit")},
        "rgb": [(channel.get("label"), channel.get("color")) for channel in channels[:3]] == RGB,
        "alpha": len(channels) > 1 and channels[-1].get("label") == "alpha",
    }
    return dataset["path"], order, details


def write_metadata(levels: list[Header], window: tuple[float, float]) -> dict[str, Any]:
    """The `ome` attribute of a pyramid. `window` is the range that viewers should show."""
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
    names = RGB if header.rgb else []
    names = names + [(f"channel {n}", "FFFFFF") for n in range(len(names), header.colours)]
    names += [("alpha", "FFFFFF")] * header.alpha
    limits = dict(zip(("min", "max", "start", "end"), window * 2, strict=True))
    channels = [
        {"label": label, "color": colour, "window": limits, "active": label != "alpha"}
        for label, colour in names
    ]
    return {
        "version": "0.5",
        "multiscales": [{"name": "image", "axes": axes, "datasets": datasets, "type": "mean"}],
        "omero": {"channels": channels, "rdefs": {"model": "color" if header.colours > 1 else "greyscale"}},
    }
