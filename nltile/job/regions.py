"""A part of a result, as users write it."""

import re

from nltile.errors import InputError
from nltile.tiling.box import Box

FORM = re.compile(r"(\d*):(\d*),(\d*):(\d*)")


def parse_region(text: str, image: Box) -> Box:
    """In all planes."""
    found = FORM.fullmatch(str(text).replace(" ", ""))
    if not found:
        raise InputError(f"The region must be like 100:400,0:300 (rows, then columns), not {text!r}.")
    ends = zip(found.groups(), (0, image.bottom, 0, image.right), strict=True)
    top, bottom, left, right = (int(given or usual) for given, usual in ends)
    region = Box.plane(top, left, bottom, right).at(0, image.shape[0])
    if not region.area or region & image != region:
        raise InputError(f"The region {region} must lie within the result's {image}, and not be empty.")
    return region
