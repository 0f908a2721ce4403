"""Which pixels a mask marks. People paint white on black, paint on a clear layer, or erase from a copy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import distance_transform_edt

from nltile.engine.recipe import Reader
from nltile.errors import InputError
from nltile.images.dtypes import white_of
from nltile.images.found import VALID, label_input
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.sampling import sample_boxes
from nltile.tiling.box import Box

MOST_PAINTS = 16  # a mask with more values, which follow the image's, is a picture
LEAST_LIKENESS = 0.7  # their correlation
# How far a copy may differ where it was not touched, as a share of the image's brightest value.
REDECODED, RECOMPRESSED = 4 / 255, 40 / 255


@dataclass(frozen=True)
class Holes:
    """The union of what is asked for, widened by a disc."""

    image: Header
    grow: int
    meaning: str  # in words
    source: str | None = None  # the input that marks them; without one, the image's NaN and nodata do
    mask: Header | None = None
    by_channel: bool = True
    lossy: bool = False  # JPEG rings around every stroke
    opaque: bool = False  # strokes count whatever their colour
    erased: bool = False  # what is transparent counts, and no colour does
    tolerance: float | None = None  # what differs from the image by more counts, and no colour does

    def __call__(self, read: Reader, box: Box) -> np.ndarray:
        wider = box.grown(self.grow) & self.image.box
        holes = self._marked(read, wider)
        holes = holes if self.by_channel else np.any(holes, axis=0)[None]
        if self.grow:
            holes = np.stack([distance_transform_edt(~h) <= self.grow if h.any() else h for h in holes])
        return holes[box.in_plane(wider)]

    def transparent(self, read: Reader, box: Box) -> np.ndarray:
        alpha = read("mask", box)[-1]
        return np.asarray(alpha < white_of(alpha.dtype))

    def _marked(self, read: Reader, box: Box) -> np.ndarray:
        if self.mask is None:
            pixels = read("input", box)[: self.image.colours]
            invalid = read(self.source, box) == 0 if self.source else False
            return ~np.isfinite(pixels) | self.image.is_nodata(pixels) | invalid
        if self.erased or self.tolerance is not None:
            holes = self.transparent(read, box) if self.erased else np.zeros(box.plane_shape, bool)
            if self.tolerance is not None:
                holes |= (
                    _distance(
                        read("mask", box)[: self.mask.colours], read("input", box)[: self.image.colours]
                    )
                    > self.tolerance
                )
            return holes[None]
        painted = read("mask", box) > 127 if self.lossy else read("mask", box) != 0
        return (painted[: self.mask.colours] | self.opaque) & (painted[-1] if self.mask.alpha else True)


def holes_of(images: dict[str, Image], grow: int, reader: Callable[[int], Reader]) -> Holes:
    image = images["input"].header
    if "mask" not in images:
        if label_input(VALID) in images:
            return Holes(image, grow, "those that the file masks", label_input(VALID))
        if not image.may_lack_pixels:
            raise InputError(
                "inpaint needs a mask that is not zero where pixels are missing, "
                "since this image can hold no NaN and has no nodata value."
            )
        return Holes(image, grow, "those that are NaN or nodata")
    mask, found = images["mask"].header, images["mask"].found
    if mask.box.plane_shape != image.box.plane_shape or mask.planes not in (1, image.planes):
        raise InputError(f"The mask is {mask}, which does not fit the image's {image}.")
    # A picture is one mask, painted in any colour; an array with the image's channels has one for each.
    by_channel = mask.colours == image.colours and not (mask.rgb and found.order is not None)
    usual = Holes(image, grow, "where the mask is not zero", "mask", mask, by_channel, found.lossy)
    boxes = sample_boxes(images["input"])
    samples = (
        np.concatenate(
            [reader(box.front)(name, box.at(0)).reshape(images[name].header.channels, -1) for box in boxes],
            axis=1,
        )
        for name in ("mask", "input")
    )
    return _as_meant(usual, *samples)


def _as_meant(usual: Holes, marks: np.ndarray, pixels: np.ndarray) -> Holes:
    """From the same sample of the mask and of the image, each as (channel, pixel)."""
    mask = usual.mask
    assert mask is not None
    whole = replace(usual, by_channel=False)
    kept = marks[-1] >= white_of(marks.dtype) if mask.alpha else np.ones(marks.shape[1], bool)
    if kept.mean() <= 1 / 2:  # a clear layer
        is_black = not marks[: mask.colours, marks[-1] != 0].any()
        return replace(whole, meaning="where the mask is not transparent", opaque=True) if is_black else usual
    paint, picture = marks[: mask.colours, kept], np.nan_to_num(pixels[: usual.image.colours, kept])
    tolerance = (RECOMPRESSED if usual.lossy else REDECODED) * picture.max() / white_of(picture.dtype)
    matches = np.mean(_distance(paint, picture) <= tolerance) > 1 / 2
    is_varied = len(np.unique(paint)) > MOST_PAINTS
    is_picture = is_varied and (matches or _likeness(paint, picture) > LEAST_LIKENESS)
    if not kept.all() and (is_picture or matches or not paint.any()):
        return replace(whole, meaning="where the mask was erased", erased=True)
    if not is_picture or np.mean(paint.max(axis=0) > tolerance * white_of(paint.dtype)) <= 1 / 2:
        return usual
    if not matches and not mask.alpha:
        raise InputError(
            "The mask is a picture of the same scene, with nothing erased to transparency; "
            "paint what is to be filled white on black."
        )
    meaning = "where the mask, a copy of the image, was erased or painted over"
    return replace(whole, meaning=meaning, erased=mask.alpha, tolerance=float(tolerance) if matches else None)


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The largest difference among the channels, as a share of white. Grey stands for each colour."""
    a, b = (values / np.float32(white_of(values.dtype)) for values in (first, second))
    if len(a) != len(b) and min(len(a), len(b)) > 1:
        return np.full(a.shape[1:], np.inf)
    return np.asarray(np.abs(a - b).max(axis=0))


def _likeness(paint: np.ndarray, picture: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.corrcoef(paint.mean(axis=0), picture.mean(axis=0))[0, 1])
