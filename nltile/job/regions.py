"""A part of a result, as users write it."""

import re

from nltile.errors import InputError
from nltile.tiling.box import Box

FORM = re.compile(r"(?:(\d*):(\d*),)?(\d*):(\d*),(\d*):(\d*)")


def parse_region(text: str, image: Box, depth: int) -> Box:
    """In all planes, unless it names some. `depth` is that of each of the image's volumes."""
    found = FORM.fullmatch(str(text).replace(" ", ""))
    if not found:
        raise InputError(
            "The region must be like 100:400,0:300 (rows, then columns) "
            f"or 20:60,100:400,0:300 (planes first), not {text!r}."
        )
    ends = zip(found.groups(), (0, depth, 0, image.bottom, 0, image.right), strict=True)
    front, back, top, bottom, left, right = (int(given or usual) for given, usual in ends)
    region = Box((front, top, left), (back, bottom, right))
    if not region.volume or region & image.at(0, depth) != region:
        asked, held = (f"{front}:{back},", f"0:{depth},") if found[1] is not None else ("", "")
        raise InputError(
            f"The region {asked}{region} must lie within the result's {held}{image}, and not be empty."
        )
    if region.shape[0] == depth:
        return region.at(0, image.shape[0])
    if depth < image.shape[0]:
        raise InputError(
            "A region of an image with both t and z takes all planes; give only rows and columns."
        )
    return region
