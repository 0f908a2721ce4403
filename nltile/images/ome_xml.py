"""OME's XML, as fields of a header and as optics, and the characters that any XML can hold."""

from typing import Any
from xml.etree import ElementTree

from nltile.images.lengths import LENGTHS, sized, unit_named
from nltile.images.optics import Optics, index_of, positive, stated

# For `str.translate`. The first replaces what XML 1.0 cannot hold; the second also protects white space,
# which parsers would normalise, and so comes after escaping.
LEGAL = dict.fromkeys([*range(9), 11, 12, *range(14, 32), *range(0xD800, 0xE000), 0xFFFE, 0xFFFF], "�")
VERBATIM = LEGAL | {9: "&#9;", 10: "&#10;", 13: "&#13;"}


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


def ome_xml_optics(xml: str | bytes | None, number: int) -> tuple[Optics, ...]:
    try:
        root = ElementTree.fromstring(xml or "")
        image = root.findall("{*}Image")[number]
    except (ElementTree.ParseError, IndexError):  # the pixels are still good
        return ()
    settings = next((element.attrib for element in image.findall("{*}ObjectiveSettings")), {})
    objectives = [element.attrib for element in root.findall("{*}Instrument/{*}Objective")]
    used = [objective for objective in objectives if objective.get("ID") == settings.get("ID")] or objectives
    lens = used[0] if len(used) == 1 else {}
    n = positive(settings.get("RefractiveIndex")) or index_of(lens.get("Immersion"))
    return tuple(
        stated(
            lens.get("LensNA"),
            n or index_of(settings.get("Medium")),
            _length(channel, "EmissionWavelength", "nanometer"),
            _length(channel, "ExcitationWavelength", "nanometer"),
        ).with_pinhole(_length(channel, "PinholeSize", "micrometer"), lens.get("NominalMagnification"))
        for channel in image.findall("{*}Pixels/{*}Channel") or [image]
    )


def _length(element: ElementTree.Element, key: str, usual: str) -> float | None:
    """In the unit that it usually has."""
    value, unit = positive(element.get(key)), unit_named(element.get(f"{key}Unit", usual))
    return value * (LENGTHS[unit][1] / LENGTHS[usual][1]) if value and unit in LENGTHS else None
