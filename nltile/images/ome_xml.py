"""OME's XML, as fields of a header."""

from typing import Any
from xml.etree import ElementTree

from nltile.images.lengths import sized, unit_named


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
