"""Open a TIFF of any flavour, or an OME-TIFF's companion: choose the image, and check it against the file."""

import io
import math
import threading
import weakref
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from tifffile import PHOTOMETRIC

from nltile.errors import InputError
from nltile.images import limits
from nltile.images.appearance import orientation_in_xmp
from nltile.images.found import VALID, Found, axes_from_names, pick
from nltile.images.locations import is_url
from nltile.images.ome_xml import ome_xml_optics
from nltile.images.storage import open_bytes
from nltile.images.tiff.array import TiffArray
from nltile.images.tiff.colours import with_colours
from nltile.images.tiff.files import complaints, open_tiff, reopened
from nltile.images.tiff.metadata import read_details
from nltile.images.tiff.ome_set import choose_in_set, description_in, is_xml
from nltile.images.tiff.segments import JPEG, Segments, gives_rgb, nodata_of
from nltile.images.tiff.series import Choice, Stack, choose, mask_of

OLD_JPEG = 6
# The highest ratios of the compressions that have one: none, LZW, PackBits, LZMA, Zstandard and deflate.
RATIOS = {1: 1, 5: 4096, 32773: 64, 34925: 8192, 50000: limits.BEST_ZSTD}
RATIOS |= dict.fromkeys((8, 32946), limits.BEST_DEFLATE)
FULL_RANGE = (0, 255, 128, 255, 128, 255)  # of YCbCr, as the tag ReferenceBlackWhite has it


def find(location: str, series: int | None, level: int) -> Found:
    with ExitStack() as closing, complaints():
        file = None if is_xml(location) else closing.enter_context(open_tiff(location))
        choice = _choice(location, file, series)
        stack = pick(location, "level", choice.levels, level)
        with reopened(choice.levels[0].key.parent):
            found = _found(location, file, choice, stack)
        weakref.finalize(stack, closing.pop_all().close)
    return found


def _choice(location: str, file: Any, series: int | None) -> Choice:
    if file is None:
        if choice := choose_in_set(location, description_in(location), series, None):
            return choice
        raise InputError(f"{location} is damaged: it is not valid XML.")
    xml = file.ome_metadata if file.pages else None
    if not (file.pages and file.is_mmstack) or is_url(location):
        return (xml and choose_in_set(location, xml, series, file)) or choose(location, file, series)
    # Micro-Manager has an index of its own, by which tifffile finds the other files on a disk.
    summary, index = (file.micromanager_metadata[key] for key in ("Summary", "IndexMap"))
    planned = [int(summary.get(key, 1)) for key in ("Channels", "Slices", "Frames", "Positions")]
    claimed = math.prod(np.maximum(planned, index[:, :4].astype(int).max(axis=0) + 1).tolist())
    limits.require_at_most(location, claimed, "planes", limits.MOST_PLANES)  # plans are often open-ended
    choice = choose(location, file, series)
    has_gaps = any(page is None for page in choice.levels[0].pages)
    if xml and has_gaps and (described := choose_in_set(location, xml, 0, file)):
        list(described.levels[0].pages)  # which names a file that is missing
    return choice


def _found(location: str, file: Any, choice: Choice, stack: Stack) -> Found:
    key, first = stack.key, choice.levels[0].key
    if key.dtype is None:
        raise ValueError(f"its samples have {key.bitspersample} bits, in a form that nltile cannot read")
    lock = threading.Lock()
    array = TiffArray(stack, lock, blank=_blank(first), remote=is_url(location))
    xmp = first.tags.valueof("XMP")
    orientation = (
        key.tags.valueof("Orientation") or first.tags.valueof("Orientation") or orientation_in_xmp(xmp)
    )
    files = list(stack.files) or [page and _location(page, file, location) for page in stack.pages]
    found = Found(
        array,
        axes_from_names(stack.axes) or _with_unnamed_stack(stack.axes),
        read_details(choice, stack),
        tuple(sorted({location, *choice.described_in, *filter(None, files)})),
        _is_read_by_tiles(array),
        orientation=int(orientation),
        series=choice.names,
        chosen=choice.number,
        levels=len(choice.levels),
        lossy=key.compression in JPEG,
        warnings=choice.warnings,
        files_at=array.files_at if stack.files else None,
        check=partial(_check, location, stack),
        optics=ome_xml_optics(choice.ome_xml, choice.ome_number),
    )
    if blank := files.count(None):
        channels = dict(zip(stack.axes, stack.shape, strict=True)).get("C", 1)
        limits.require_recorded(location, len(files), len(files) - blank, channels)
        found = found.amended({}, f"{blank:,} of its {len(files):,} planes were never written, so are blank")
    if not stack.files and (mask := mask_of(file, stack)):
        valid = TiffArray(mask, lock, remote=is_url(location))
        label = Found(
            valid, "yx", {"label": {}}, found.files, _is_read_by_tiles(valid), lambda pixels: pixels != 0
        )
        found = replace(found, labels={VALID: lambda: replace(label, orientation=found.orientation)})
    return _decoded_whole(location, file, stack, found) or with_colours(found, key, choice.kind)


def _location(page: Any, file: Any, location: str) -> str:
    return location if page.parent is file else str(page.parent.filehandle.path)


def _blank(page: Any) -> float:
    """The value of a tile that was never written. On a slide, that is glass."""
    if page.is_philips:
        return 255
    nodata = nodata_of(page) or 0
    if page.dtype.kind == "f":
        most = float(np.finfo(page.dtype).max)  # which the tag often has in too few digits
        return min(max(nodata, -most), most) if math.isfinite(nodata) else nodata
    fits = page.dtype.kind != "b" and np.iinfo(page.dtype).min <= nodata <= np.iinfo(page.dtype).max
    return int(nodata) if fits else 0


def _is_read_by_tiles(array: TiffArray) -> bool:
    segments = array.segments
    narrow = segments.shape[1] <= limits.WIDEST_CHUNK and segments.nbytes <= limits.LARGEST_CHUNK
    return (segments.plain or narrow) and not array.fetched_once


def _with_unnamed_stack(axes: str) -> str | None:
    """Plain pages are planes. An axis that tifffile was only given a shape for might be anything."""
    return axes_from_names(axes.replace("I", "Z").replace("Q", "Z" if "S" in axes else "Q"))


def _decoded_whole(location: str, file: Any, stack: Stack, found: Found) -> Found | None:
    """For the rare layouts that tifffile cannot give in segments."""
    key = stack.key
    is_old_jpeg = key.compression == OLD_JPEG and not key.is_ndpi
    reference = np.reshape(key.tags.valueof("ReferenceBlackWhite", [(n, 1) for n in FULL_RANGE]), (-1, 2))
    is_unusual = key.subsampling != (1, 1) or not np.array_equal(
        reference[:, 0], reference[:, 1] * FULL_RANGE
    )
    is_odd_ycbcr = key.photometric == PHOTOMETRIC.YCBCR and not gives_rgb(key) and is_unusual
    by_libtiff = is_old_jpeg or (is_odd_ycbcr and key.samplesperpixel >= 3)
    if not (by_libtiff or key.imagedepth > 1 or key.is_mdgel):
        return None
    limits.require_decodable(location, 4 * math.prod(stack.shape), "this kind of TIFF")
    _require_stored(location, key, math.prod(stack.shape) // key.samplesperpixel, key.parent.filehandle.size)
    found = replace(found, random_access=False, files_at=None)
    if not by_libtiff:
        return with_colours(replace(found, array=file.series[found.chosen].asarray()), key, "")
    with open_bytes(location) as stream:
        data = stream.read()
    planes = [(_by_pillow if is_old_jpeg else _by_imagecodecs)(data, page.index) for page in stack.pages]
    pixels = np.stack(planes)[..., : min(key.samplesperpixel, 3)]
    order = "z" * (len(planes) > 1) + "yx" + "c" * (pixels.shape[-1] > 1)
    pixels = pixels[tuple(slice(None) if axis in order else 0 for axis in "zyxc")]
    upright = 1 if is_old_jpeg else found.orientation  # Pillow turns it itself
    return replace(
        found.amended({"rgb": "c" in order}), array=pixels, order=order, orientation=upright, check=None
    )


def _by_imagecodecs(data: bytes, index: int) -> np.ndarray:
    return np.asarray(imagecodecs.tiff_decode(data, index=index, asrgb=True))


def _by_pillow(data: bytes, index: int) -> np.ndarray:
    from PIL.TiffImagePlugin import TiffImageFile

    picture = TiffImageFile(io.BytesIO(data))
    picture.seek(index)
    return np.asarray(picture.convert("RGB"))


def _require_stored(location: str, key: Any, samples: int, stored: int) -> None:
    """Decoders allocate what is claimed. Small claims pass, since some programs crop the last tiles."""
    if samples > limits.LARGEST_CHUNK and stored and key.compression in RATIOS:
        claimed = samples * int(np.min(key.bitspersample)) // 8
        limits.require_plausible(location, claimed, stored, RATIOS[key.compression])


def _check(location: str, stack: Stack) -> None:
    key = stack.key
    if (claimed := math.prod(stack.shape) // max(key.size, 1)) > len(stack.pages) and not stack.is_truncated:
        raise OSError(f"its header claims {claimed:,} pages, but it has {len(stack.pages):,}")
    for page in (page for page in stack.pages if page is not None):
        segments = Segments(page.keyframe)
        name = page.parent.filehandle.name if stack.files else "the file"
        if (page.keyframe.shaped, page.keyframe.dtype) != (key.shaped, key.dtype):
            raise OSError(f"{name} has a page of another size or type")
        if len(page.dataoffsets) < math.prod(segments.counts) * key.shaped[0]:
            raise OSError(
                f"its header claims {key.imagelength:,} × {key.imagewidth:,} pixels, but lists far fewer"
            )
        end = np.add(page.dataoffsets, page.databytecounts, dtype=np.float64).max()
        if stack.is_truncated:
            end += (math.prod(stack.shape) - key.size) * key.dtype.itemsize
        if end > page.parent.filehandle.size:
            raise OSError(f"{name} is truncated")
        if not segments.plain:
            limits.require_decodable(location, segments.nbytes, "one strip or tile")
            _require_stored(location, page.keyframe, segments.samples, max(page.databytecounts))
        elif all(page.databytecounts):
            limits.require_plausible(location, key.nbytes, sum(page.databytecounts), 1)
