"""What stored values stand for: value × scale_factor + add_offset, in units. CF and GDAL both say it."""

import base64
import html
import math
import re
import struct
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from nltile.images.header import Header
from nltile.images.ome_xml import VERBATIM

NUMBERS = {"scale_factor": "scale", "add_offset": "offset"}  # CF's names, and GDAL's
ROLES = NUMBERS | {"units": "unittype"}
ATTRIBUTES = (*ROLES, "long_name", "standard_name")
FILL = "_FillValue"


def from_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A header's packing and nodata, from an array's attributes."""
    kinds = {name: int | float if name in NUMBERS else str for name in ATTRIBUTES}
    packing = {name: attributes[name] for name in kinds if isinstance(attributes.get(name), kinds[name])}
    fill = next(
        (attributes[name] for name in (FILL, "missing_value") if attributes.get(name) is not None), None
    )
    if isinstance(fill, list):
        fill = fill[0]
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):  # how xarray writes a float
        (fill,) = struct.unpack("<d", base64.b64decode(fill))
    return {"packing": packing} | (
        {} if fill is None or math.isnan(float(fill)) else {"nodata": repr(float(fill))}
    )


def as_attributes(header: Header) -> dict[str, Any]:
    if header.nodata is None or not math.isfinite(fill := float(header.nodata)):
        return header.packing
    is_float = header.dtype.startswith("float")
    return header.packing | {
        FILL: base64.b64encode(struct.pack("<d", fill)).decode() if is_float else int(fill)
    }


def from_gdal(xml: str, bands: int) -> dict[str, Any]:
    """Only what all bands share; the tag itself is carried too."""
    try:
        items = list(ElementTree.fromstring(xml))
        stated = {
            name: [html.unescape(item.text or "") for item in items if item.get("role") == role]
            for name, role in ROLES.items()
        }
        shared = {name: texts[0] for name, texts in stated.items() if texts == texts[:1] * bands and texts}
        return {name: float(text) if name in NUMBERS else text for name, text in shared.items()}
    except (ElementTree.ParseError, ValueError):
        return {}


def as_gdal(packing: Mapping[str, Any], bands: int) -> str:
    root = ElementTree.Element("GDALMetadata")
    for band in range(bands):
        for name, role in ROLES.items():
            if name in packing:
                item = ElementTree.SubElement(root, "Item", name=role.upper(), sample=str(band), role=role)
                # GDAL unescapes it twice, and strips a leading space.
                item.text = re.sub("^ ", "&#32;", html.escape(str(packing[name])).translate(VERBATIM))
    return ElementTree.tostring(root, encoding="unicode") * bool(len(root))
