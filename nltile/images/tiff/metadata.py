"""What TIFF's flavours say about an image, as fields of a header."""

import base64
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import PHOTOMETRIC

from nltile.images import geotiff
from nltile.images.lengths import dots_per_inch, sized, unit_named

INCHES = {2: 1, 3: 2.54}  # dots per resolution unit to dots per inch


def read_details(file: Any, full: Any, level: Any, number: int) -> dict[str, Any]:
    """`level` is a level of the series `full`, which holds the metadata."""
    page = full.keyframe
    details: dict[str, Any] = {
        "rgb": page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.PALETTE),
        "cmyk": page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4,
        "alpha": any(page.extrasamples[-1:]),
        "geo": {code: _plain(page.tags[int(code)].value) for code in geotiff.TYPES if int(code) in page.tags},
    }
    details |= dots_per_inch(*(dots * INCHES.get(page.resolutionunit, 0) for dots in page.resolution))
    if full.kind == "ome":
        details |= ome_xml_details(file.ome_metadata, number)
    elif full.kind == "imagej":
        details |= _imagej_details(file.imagej_metadata, page)
    elif number == 0 and (found := re.search(r"\|\s*MPP = ([0-9.]+)", page.description)):
        details |= sized(dict.fromkeys("yx", (found[1], "micrometer")))
    if page.iccprofile:
        details["icc"] = base64.b64encode(page.iccprofile).decode()
    if geotiff.NODATA in page.tags:
        details["nodata"] = repr(float(page.tags[geotiff.NODATA].value.replace(",", ".")))
    zoom = level.keyframe.imagewidth / page.imagewidth
    details["scale"] = {
        axis: step / zoom if axis in "yx" else step for axis, step in details["scale"].items()
    }
    return details | {"geo": geotiff.resampled(details["geo"], zoom)}


def ome_xml_details(xml: str | bytes, number: int) -> dict[str, Any]:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if number >= len(images):
        return {}
    pixels = images[number]
    details: dict[str, Any] = {}
    keys = {axis: f"PhysicalSize{axis.upper()}" for axis in "zyx"} | {"t": "TimeIncrement"}
    units = {axis: pixels.get(f"{key}Unit", "s" if axis == "t" else "µm") for axis, key in keys.items()}
    steps = {axis: (pixels.get(key), unit_named(units[axis])) for axis, key in keys.items()}
    if any(step for step, _ in steps.values()):
        details |= sized(steps)
    channels = pixels.findall("{*}Channel")
    if any(channel.get("Name") for channel in channels):
        details["names"] = [channel.get("Name", "") for channel in channels]
    if any(channel.get("Color") for channel in channels):
        details["tints"] = [f"{int(channel.get('Color', -1)) >> 8 & 0xFFFFFF:06X}" for channel in channels]
    return details


def _imagej_details(metadata: dict[str, Any], page: Any) -> dict[str, Any]:
    unit = unit_named(str(metadata.get("unit", "")))
    details: dict[str, Any] = {}
    if unit:
        steps = {axis: (dots and 1 / dots, unit) for axis, dots in zip("xy", page.resolution, strict=True)}
        interval = metadata.get("finterval"), unit_named(str(metadata.get("tunit", "s")))
        details |= sized({**steps, "z": (metadata.get("spacing"), unit), "t": interval})
    if "LUTs" in metadata:
        details["tints"] = [
            bytes(table[:, -1]).hex().upper() for table in np.reshape(metadata["LUTs"], (-1, 3, 256))
        ]
    return details


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else np.ravel(value).tolist()
