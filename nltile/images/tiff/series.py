"""Which pages of a TIFF make the image."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nltile.errors import InputError
from nltile.images.found import in_words, pick

OVERVIEW_NAMES = re.compile(r"\b(label|macro|overview|thumbnail|preview)\b", re.IGNORECASE)
OVERVIEW_SHARE = 1 / 8  # of the largest image's pixels; the pages of a document differ by less


@dataclass(frozen=True)
class Stack:
    """Pages of one size. The first axes count them, and the rest lie within a page."""

    pages: Sequence[Any]  # None for one that was never written
    key: Any  # a page that stands for all
    shape: tuple[int, ...]
    axes: str
    is_truncated: bool = False  # ImageJ's large stacks describe their first page only; the rest follow it
    files: Sequence[str | None] = ()  # of each page, in a set of files

    @staticmethod
    def of(series: Any) -> Stack:
        return Stack(series, series.keyframe, tuple(series.shape), series.axes, series.is_truncated)


@dataclass(frozen=True)
class Choice:
    levels: Sequence[Stack]
    kind: str  # tifffile's name for the flavour
    number: int = 0
    names: tuple[str, ...] = ()  # as `Found.series`
    ome_xml: str | bytes | None = None
    ome_number: int = 0  # of the image in that
    described_in: tuple[str, ...] = ()  # further files
    warnings: tuple[str, ...] = ()


def choose(location: str, file: Any, number: int | None) -> Choice:
    if not file.series:
        raise InputError(f"{location} is truncated or damaged: it holds no image.")
    chosen = _main(file.series) if number is None else number
    series = pick(location, "series", file.series, chosen)
    if series.kind == "shaped" and not series.is_truncated and len(series) > len(file.pages):
        raise OSError(f"its header claims {len(series):,} pages, but it has {len(file.pages):,}")
    alike = _written_one_by_one(file.series, series) if number is None else [series]
    others = [other for other in file.series if not other.keyframe.is_mask]
    names = tuple(in_words(_name(other), other.shape) for other in file.series) * (len(others) > len(alike))
    levels = [Stack.of(level) for level in series.levels]
    warnings: tuple[str, ...] = ()
    if len(alike) > 1:
        count = min(len(part.levels) for part in alike)
        levels = [_joined([Stack.of(part.levels[n]) for part in alike]) for n in range(count)]
        warnings = (f"its {len(alike):,} images of one size are read as one stack; --series takes one",)
    elif len(file.series) == 1 and _has_more_pages(file, series):
        pages = [page.aspage() for page in file.pages]
        if len(series) == 1 and all(_like(page, series.keyframe) for page in pages):
            levels = [_joined([Stack([page], page, page.shape, page.axes) for page in pages])]
            warnings = (f"it describes one plane, but all its {len(pages):,} pages are read as one stack",)
        else:
            warnings = (
                f"it describes only {len(series):,} of its {len(pages):,} pages; the rest are not read",
            )
    xml = file.ome_metadata if series.kind in ("ome", "mmstack") else None
    return Choice(levels, series.kind, chosen, names, xml, chosen, warnings=warnings)


def mask_of(file: Any, stack: Stack) -> Stack | None:
    """GDAL's mask for a page."""
    levels = (level for series in file.series for level in series.levels if level.keyframe.is_mask)
    fitting = (level for level in levels if level.shape == stack.key.shaped[2:4])
    return next(map(Stack.of, fitting), None) if len(stack.pages) == 1 and not stack.key.is_mask else None


def _main(everything: Sequence[Any]) -> int:
    """The first, unless that is only a small picture of the largest."""
    areas = [
        0 if series.keyframe.is_mask else series.size // series.keyframe.samplesperpixel
        for series in everything
    ]
    first, largest = everything[0], areas.index(max(areas))
    is_marked = first.keyframe.is_reduced or first.kind == "scn" or OVERVIEW_NAMES.search(first.name or "")
    # In an OME-TIFF, a small first image is as likely one field among others.
    is_small = first.kind != "ome" and areas[0] <= OVERVIEW_SHARE * areas[largest]
    return largest if is_marked or is_small else 0


def _written_one_by_one(everything: Sequence[Any], series: Any) -> list[Any]:
    """tifffile makes a series of each call that appended to a file, and of each way of compressing."""
    if series.kind not in ("shaped", "generic") or series.is_truncated:
        return [series]
    return [
        other
        for other in everything
        if (other.name, other.is_truncated) == (series.name, False)
        and _like(other.keyframe, series.keyframe)
        and _named_axes(other) == _named_axes(series)
    ]


def _like(page: Any, key: Any) -> bool:
    traits = ("shaped", "dtype", "bitspersample", "photometric", "is_reduced")
    return all(getattr(page, trait) == getattr(key, trait) for trait in traits)


def _named_axes(stack: Any) -> dict[str, int]:
    """A run of planes along z or an unnamed axis may have any length."""
    return {axis: size for axis, size in zip(stack.axes, stack.shape, strict=True) if axis not in "QIZ"}


def _joined(parts: list[Stack]) -> Stack:
    first = parts[0]
    pages = sorted((page for part in parts for page in part.pages), key=lambda page: page.treeindex)
    inner = _named_axes(first)
    planes = sum(math.prod(part.shape) for part in parts) // math.prod(inner.values())
    if first.axes.endswith("".join(inner)):
        return Stack(pages, first.key, (planes, *inner.values()), "I" + "".join(inner))
    return Stack(pages, first.key, (len(parts), *first.shape), "T" + first.axes)


def _has_more_pages(file: Any, series: Any) -> bool:
    """Counting them is slow, so a large ImageJ stack is taken at its word."""
    is_suspect = series.kind == "ome" or (series.kind == "imagej" and len(series) == 1)
    return is_suspect and not series.is_truncated and len(file.pages) > len(series) * len(series.levels)


def _name(series: Any) -> str:
    key = series.keyframe
    return series.name or ("mask" if key.is_mask else "thumbnail" * key.is_reduced)
