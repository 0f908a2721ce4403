"""What TIFF's flavours say about an image, as fields of a header."""

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nltile.images import geotiff, packing
from nltile.images.found import icc_in_base64
from nltile.images.lengths import dots_per_inch, sized, unit_named
from nltile.images.ome_xml import ome_xml_details
from nltile.images.tiff.segments import nodata_of
from nltile.images.tiff.series import Choice, Stack

INCHES = {2: 1, 3: 2.54}  # dots per resolution unit to dots per inch


def read_details(choice: Choice, level: Stack) -> dict[str, Any]:
    """The largest level holds the metadata."""
    page = choice.levels[0].key
    geo = geotiff.geo_tags(page)
    details = dots_per_inch(*(dots * INCHES.get(page.resolutionunit, 0) for dots in page.resolution))
    with suppress(ElementTree.ParseError):  # the pixels are still good
        details |= _flavours_details(choice, page)
    details["icc"] = icc_in_base64(page.iccprofile)
    if (nodata := nodata_of(page)) is not None:
        details["nodata"] = repr(nodata)
    details["packing"] = packing.from_gdal(geo.get(geotiff.METADATA, ""), page.samplesperpixel)
    zoom = level.key.imagewidth / page.imagewidth
    details["scale"] = {
        axis: step / zoom if axis in "yx" else step for axis, step in details["scale"].items()
    }
    return details | {"geo": geotiff.resampled(geo, zoom, level.key.imagelength / page.imagelength)}


def _flavours_details(choice: Choice, page: Any) -> dict[str, Any]:
    if choice.ome_xml:
        return ome_xml_details(choice.ome_xml, choice.ome_number)
    if choice.kind == "imagej":
        return _imagej_details(page.parent.imagej_metadata, page)
    if choice.kind == "scn":
        return _leica_details(page.parent.pages.first.description, page.index)
    if choice.number:  # a label or an overview, of which the rest do not speak
        return {}
    if choice.kind == "qpi":
        return _qptiff_details(choice.levels[0])
    if page.is_philips:
        return _philips_details(page.description)
    if found := re.search(r"\|\s*MPP = ([0-9.]+)", page.description):
        return sized(dict.fromkeys("yx", (found[1], "micrometer")))
    return {}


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


def _leica_details(xml: str, ifd: int) -> dict[str, Any]:
    for image in ElementTree.fromstring(xml).iterfind(".//{*}image"):
        view, level = image.find("{*}view"), image.find(f"{{*}}pixels/{{*}}dimension[@ifd='{ifd}']")
        if view is not None and level is not None:  # the view is in nanometres
            steps = {a: float(view.get(f"size{a}", 0)) / float(level.get(f"size{a}", 1)) for a in "YX"}
            return sized({axis.lower(): (step / 1000, "micrometer") for axis, step in steps.items()})
    return {}


def _philips_details(xml: str) -> dict[str, Any]:
    """Its resolution tags are a screen's. DICOM's spacing is of rows, then columns, in millimetres."""
    path = ".//DataObject[@ObjectType='PixelDataRepresentation']/Attribute[@Name='DICOM_PIXEL_SPACING']"
    steps = ElementTree.fromstring(xml).findtext(path, "").replace('"', " ").split()
    return sized({axis: (1000 * float(step), "micrometer") for axis, step in zip("yx", steps, strict=False)})


def _qptiff_details(stack: Stack) -> dict[str, Any]:
    """Each channel's page describes it. Where it names the marker, that says more than the dye."""
    channels = [ElementTree.fromstring(page.aspage().description) for page in stack.pages]
    names = [channel.findtext("Biomarker") or channel.findtext("Name", "") for channel in channels]
    colours = [re.findall(r"\d+", channel.findtext("Color", "")) for channel in channels]
    tints = [bytes(map(int, colour)).hex().upper() for colour in colours if len(colour) == 3]
    return {"names": names if any(names) else [], "tints": tints}
