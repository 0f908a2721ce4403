"""Nikon ND2, by the library `nd2`.

A file is a row of frames, each with all its channels. Nested loops, over time, positions and z, number them.
"""

import functools
import itertools
import math
import mmap
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from nltile.errors import InputError
from nltile.images import limits
from nltile.images.found import Found, in_words, pick
from nltile.images.lengths import sized
from nltile.images.optics import Optics, stated
from nltile.images.planes import Planes
from nltile.tiling.box import Box

AXES = {"TimeLoop": "t", "NETimeLoop": "t", "ZStackLoop": "z"}  # every other loop makes series
FRAMES_KEPT = 4  # any other compressed frame is decoded for every tile
BAND_ROWS = 256  # that are copied from a mapped frame before its pages are given back


def find(location: str, series: int | None, level: int) -> Found:
    pick(location, "level", [location], level)
    with ExitStack() as stack:
        # The library would unmap a file that it opened itself, even under a frame that is being copied.
        file = nd2.ND2File(stack.enter_context(Path(location).open("rb")))
        found = _found(Frames(location, file), series)
        weakref.finalize(found.array, stack.pop_all().close)
    return found


class Frames:
    """Each as (channel, y, x, component)."""

    def __init__(self, location: str, file: nd2.ND2File) -> None:
        try:
            facts = file.attributes
        except ValueError as error:  # its table of contents is written last
            raise InputError(f"{location} is cut short or damaged, or it is not an ND2 file.") from error
        self.location = location
        self.file = file
        self.recorded = facts.sequenceCount
        channels = facts.channelCount or 1
        components, rest = divmod(facts.componentCount, channels)
        self.shape = channels, facts.heightPx, facts.widthPx or 1, components
        self.rgb = components == 3
        self.nbytes = math.prod(self.shape) * file.dtype.itemsize
        self.is_mapped = not file.is_legacy and facts.compressionType is None
        self.random_access = self.is_mapped or self.nbytes <= limits.LARGEST_CHUNK
        # The library would read each of these without a word, but wrongly.
        if facts.compressionType == "lossy":
            raise InputError(f"{location} has lossy compression, which cannot be read; export it as TIFF.")
        is_plain = not file.is_legacy and facts.widthBytes == self.nbytes // facts.heightPx
        if rest or (channels > 1 and components > 1 and not (self.rgb and is_plain)):
            raise InputError(f"{location} has colour channels that cannot be told apart; export it as TIFF.")
        if not self.is_mapped:
            limits.require_decodable(location, self.nbytes, "one frame")
        size, ratio = Path(location).stat().st_size, 1 if self.is_mapped else limits.BEST_DEFLATE
        if not file.is_legacy:
            limits.require_plausible(location, self.nbytes, size, ratio)
        held = min(self.recorded, size // (self.nbytes if self.is_mapped else 32))  # a frame's least bytes
        limits.require_recorded(location, math.prod(loop.count for loop in file.experiment), held)
        self._lock = threading.Lock()
        self._decoded = functools.lru_cache(FRAMES_KEPT if self.random_access else 1)(file.read_frame)

    def is_recorded(self, number: int) -> bool:
        """The library makes up a blank frame for an absent one. A mapped frame cannot be written to."""
        return number < self.recorded and not (self.is_mapped and self._frame(number).flags.writeable)

    def read(self, number: int, channel: int, box: Box) -> np.ndarray:
        """The components of a colour channel, or one grey channel."""
        out = np.zeros((*box.plane_shape, 3) if self.rgb else box.plane_shape, self.file.dtype)
        if number >= self.recorded:
            return out
        frame = self._frame(number)
        if self.rgb:  # blue comes first, except in JPEG 2000
            plane = frame[channel] if self.file.is_legacy else frame[channel, ..., ::-1]
        else:
            plane = frame[channel // self.shape[3], ..., channel % self.shape[3]]
        pixels = plane[box.top : box.bottom, box.left : box.right]
        mapping = _mapping(frame)
        if mapping and mapping.size() < len(mapping):  # to touch a lost page would end the process
            raise OSError("it has been cut short")
        for top in range(0, len(out), BAND_ROWS):
            out[top : top + BAND_ROWS] = pixels[top : top + BAND_ROWS]
            if mapping and hasattr(mmap, "MADV_DONTNEED"):  # they would count as the worker's memory
                mapping.madvise(mmap.MADV_DONTNEED)
        return out

    def _frame(self, number: int) -> np.ndarray:
        with self._lock:  # all threads share the file's position
            return (self.file.read_frame if self.is_mapped else self._decoded)(number).reshape(self.shape)


def _mapping(frame: Any) -> mmap.mmap | None:
    while isinstance(frame, np.ndarray | memoryview):
        frame = frame.obj if isinstance(frame, memoryview) else frame.base
    return frame if isinstance(frame, mmap.mmap) else None


def _found(frames: Frames, series: int | None) -> Found:
    loops = frames.file.experiment
    channels, height, width, components = frames.shape
    axes = {AXES[loop.type]: n for n, loop in enumerate(loops) if loop.type in AXES and loop.count > 1}
    others = [n for n, loop in enumerate(loops) if n not in axes.values() and loop.count > 1]
    places = itertools.product(*(range(loops[n].count) for n in others))
    every = list(itertools.product(places, range(channels if frames.rgb else 1)))
    place, colour = pick(frames.location, "series", every, series)

    def frame_number(position: tuple[int, ...]) -> int:
        at = dict(zip([*others, *axes.values()], place + position, strict=True))
        return sum(index * math.prod(loop.count for loop in loops[n + 1 :]) for n, index in at.items())

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        channel = position[-1] if len(position) > len(axes) else colour
        return frames.read(frame_number(position[: len(axes)]), channel, box)

    sizes = {axis: loops[n].count for axis, n in axes.items()}
    warnings = _losses(frames, frame_number, list(sizes.values()))
    if not frames.rgb and channels * components > 1:
        sizes["c"] = channels * components
    sizes |= {"y": height, "x": width} | ({"c": 3} if frames.rgb else {})
    details, lost = _details(frames, {axis: loops[n] for axis, n in axes.items()})
    words = [
        [_place_name(loops[n], index) for n, index in zip(others, place, strict=True)]
        + [f"channel {colour}"] * (frames.rgb and channels > 1)
        for place, colour in every
    ]
    return Found(
        Planes(tuple(sizes.values()), frames.file.dtype, read, interleaved=frames.rgb),
        "".join(sizes),
        details,
        random_access=frames.random_access,
        series=tuple(in_words(", ".join(name), list(sizes.values())) for name in words),
        warnings=(*warnings, *lost),
        optics=_optics(frames),
    )


def _place_name(loop: Any, index: int) -> str:
    if loop.type != "XYPosLoop":
        return f"step {index}"
    return loop.parameters.points[index].name or f"position {index}"


def _losses(frames: Frames, frame_number: Callable[[tuple[int, ...]], int], shape: list[int]) -> list[str]:
    losses = []
    if absent := sum(not frames.is_recorded(frame_number(position)) for position in np.ndindex(*shape)):
        losses.append(f"{absent} of its {math.prod(shape)} frames were not recorded, and are read as 0")
    if (spare := frames.recorded - math.prod(loop.count for loop in frames.file.experiment)) > 0:
        losses.append(f"{spare} of its frames belong to no known time, position or z, and are left out")
    return losses


def _details(frames: Frames, loops: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    details: dict[str, Any] = {"rgb": frames.rgb}
    steps: dict[str, tuple[Any, str | None]] = {}
    losses = []
    if "z" in loops:
        steps["z"] = abs(loops["z"].parameters.stepUm), "micrometer"
    if "t" in loops:
        periods = getattr(loops["t"].parameters, "periods", [loops["t"].parameters])
        # The period that was asked for is often shorter than the microscope could keep.
        times = [max(period.periodDiff.avg or 0, 0) or period.periodMs for period in periods]
        if max(times) <= 1.01 * min(times):
            steps["t"] = times[0] / 1000, "second"
        else:
            losses.append("its time steps are uneven, and are not carried over")
    try:
        channels = frames.file.metadata.channels or []
        volume = channels[0].volume
    except Exception:  # the library trips over some descriptions of optics, which the pixels do not need
        return details | sized(steps), [*losses, "its pixel size and channel names cannot be read"]
    for n, axis in enumerate("xy"):
        step = volume.axesCalibration[n]
        is_default = frames.file.is_legacy and step == 1  # the library calls all old files calibrated
        if volume.axesCalibrated[n] and volume.axesInterpretation[n] == "distance" and not is_default:
            steps[axis] = step, "micrometer"
    if not frames.rgb:
        names = [channel.channel.name for channel in channels]
        details["names"] = names if all(names) else []
        details["tints"] = [channel.channel.color.as_hex()[1:].upper() for channel in channels]
    return details | sized(steps), losses


def _optics(frames: Frames) -> tuple[Optics, ...]:
    try:
        channels = [(entry.microscope, entry.channel) for entry in frames.file.metadata.channels or []]
    except Exception:  # as for the details, which warn of it
        return ()
    return tuple(
        stated(
            scope.objectiveNumericalAperture,
            scope.immersionRefractiveIndex,
            light.emissionLambdaNm,
            light.excitationLambdaNm,
        ).with_pinhole(scope.pinholeDiameterUm, scope.objectiveMagnification)
        for scope, light in channels
    )
