"""A PSF from a description of the microscope, such as widefield:na=1.4,wavelength=520, and from the file."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.optics import IMMERSIONS, Optics, positive
from nltile.images.voxels import voxel_size
from nltile.job.options import listed
from nltile.operators import psf
from nltile.operators.diffraction import Microscope

KEYS = {
    "widefield": ("na", "n", "wavelength"),
    "confocal": ("na", "n", "wavelength", "excitation", "pinhole"),
}
LIMITS = {
    "na": (0.01, 2, ""),
    "n": (1, 2.5, f", or {listed(IMMERSIONS)}"),
    "wavelength": (100, 3000, " nm"),
    "excitation": (100, 3000, " nm"),
    "pinhole": (0.01, 20, " Airy units"),
}
NEEDED = {"na": ("numerical aperture", "na=1.4"), "wavelength": ("emission wavelength", "wavelength=520")}
# The highest NA of the objectives that are made for each medium.
MEDIA = {"air": 0.95, "water": 1.27, "oil": math.inf}


def kind_of(text: str) -> str:
    return text.partition(":")[0].strip().lower()


def described(text: str, stated: Sequence[Optics] = (), channels: int | None = None) -> list[Optics]:
    """For each channel, or one for all. The description counts first, then what the file has stated."""
    kind = kind_of(text)
    given = _parsed(text)
    count = channels or max(map(len, given.values()), default=1)
    for name, values in given.items():
        if len(values) not in (1, count):
            raise InputError(f"The PSF has {len(values)} values of {name}, but there are {count} channels.")
    if len(stated) != count:  # the channels are not those that the file describes, but the objective is
        stated = [Optics(optics.na, optics.n) for optics in stated[:1] or [Optics()]] * count
    every = []
    for channel in range(count):
        known = {name: value for name, value in stated[channel].known().items() if name in KEYS[kind]}
        own = {name: values[channel % len(values)] for name, values in given.items()}
        if (known | own).get("na", 0) >= known.get("n", math.inf):  # files say 1 where nobody has set it
            del known["n"]
        every.append(_completed(kind, Optics(**known | own)))
    return every[:1] if len(set(every)) == 1 else every


def _parsed(text: str) -> dict[str, list[float]]:
    keys = KEYS[kind_of(text)]
    given = {}
    for part in filter(str.strip, text.lower().partition(":")[2].split(",")):
        name, _, values = (word.strip() for word in part.partition("="))
        if name not in keys or name in given:
            raise InputError(
                f"The PSF {text!r} must be like {kind_of(text)}:na=1.4,wavelength=520, "
                f"with at most one each of {listed(keys)}."
            )
        words = IMMERSIONS if name == "n" else {}
        given[name] = [_checked(name, words.get(value.strip(), value)) for value in values.split("/")]
    return given


def _checked(name: str, value: float | str, whose: str = "The PSF's") -> float:
    lowest, highest, more = LIMITS[name]
    if (number := positive(value)) is None or not lowest <= number <= highest:
        raise InputError(f"{whose} {name} is {value!r}, but give {name}= from {lowest} to {highest}{more}.")
    return number


def _completed(kind: str, optics: Optics) -> Optics:
    known = {name: _checked(name, value, "The file's") for name, value in optics.known().items()}
    if missing := [words for name, words in NEEDED.items() if name not in known]:
        names, examples = zip(*missing, strict=True)
        raise InputError(
            f"The PSF needs the {' and the '.join(names)}, which no metadata gives; "
            f"write {'them' if len(names) > 1 else 'it'} as in {kind}:{','.join(examples)}."
        )
    na = known["na"]
    n = optics.n or next(IMMERSIONS[medium] for medium, most in MEDIA.items() if na <= most)
    if na >= n:
        raise InputError(
            f"An NA of {na:g} needs an immersion with a higher index than {n:g}; give it with n=."
        )
    if kind == "widefield":
        return replace(optics, n=n)
    return replace(
        optics, n=n, excitation=optics.excitation or optics.wavelength, pinhole=optics.pinhole or 1
    )


def optical_psf(channels: Sequence[Optics], header: Header, reach: tuple[int, ...]) -> np.ndarray:
    """(channel, z, y, x) on a header's voxels. With no reach in z it is the plane in focus."""
    axes = "zyx" if reach[0] else "yx"
    if (voxel := voxel_size(header, axes)) is None:
        example = "0.3," * (axes == "zyx") + "0.1,0.1"
        raise InputError(
            f"The PSF needs the voxel size, which no metadata gives; give it in µm along {', '.join(axes)}, "
            f"as in --spacing {example}."
        )
    voxel = (1.0, *voxel)[-3:]
    kernels = []
    for optics in channels:
        known = optics.known()
        excitation = optics.excitation and optics.excitation / 1000
        microscope = Microscope(
            known["na"], known["n"], known["wavelength"] / 1000, excitation, known.get("pinhole", 1)
        )
        if not microscope.detail / psf.WIDEST < min(voxel[1:]) <= max(voxel[1:]) < microscope.radius:
            raise InputError(
                f"Pixels of {voxel[1]:g} × {voxel[2]:g} µm are out of all proportion to optics that resolve "
                f"{microscope.detail / 2:.2g} µm; give the right size with --spacing."
            )
        kernels.append(microscope.kernel(voxel, reach))
    return psf.trimmed(kernels, reach)
