"""What the user asked for, as one validated record."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.images.header import AXES
from nltile.images.ome import VERSIONS

PRESETS = ("fast", "balanced", "best")
NOISES = ("auto", "gaussian", "poisson", "impulse")
FIDELITIES = ("squared", "absolute", "constrained")
EXTRAS = ("edges", "isotropy", "residual", "mask_out")
SMALLEST_TILE = 8
PLACES = (
    "source",
    "out",
    "work_dir",
    "inputs",
    "extras",
)  # fields that say where, and do not change the result


@dataclass(frozen=True)
class Job:
    task: str
    source: str | None = None  # None for an array in this process
    out: str | None = None
    work_dir: str | None = None
    axes: str | None = None
    channel_axis: int | None = None
    series: int = 0
    level: int = 0
    ome_version: str = "0.5"
    sigma: float | None = None
    noise: str = "auto"
    noise_model: dict[str, Any] | None = None  # one fitted before, in place of an estimate
    model: str = "groups"
    preset: str = "balanced"
    strength: float = 1.0
    parameters: dict[str, float] = field(default_factory=dict)
    tile: int | None = None
    region: str | None = None  # "top:bottom,left:right" of the result
    fidelity: str | None = None  # by default, the one that suits the noise
    inputs: dict[str, str | None] = field(default_factory=dict)  # further images, such as a mask
    extras: dict[str, str] = field(default_factory=dict)  # further outputs
    options: dict[str, Any] = field(default_factory=dict)  # the task's own, which it checks

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Mapping):
            raise InputError(f"parameters must map names to numbers, not be {self.parameters!r}.")
        if self.noise_model is not None and (self.sigma is not None or self.noise != "auto"):
            raise InputError("A noise model takes the place of sigma and noise; give one or the other.")
        checked = {
            "sigma": None if self.sigma is None else number("sigma", self.sigma, 0),
            "strength": number("strength", self.strength, 0),
            "tile": None if self.tile is None else whole("tile", self.tile, SMALLEST_TILE),
            "channel_axis": None if self.channel_axis is None else whole("channel_axis", self.channel_axis),
            "axes": None if self.axes is None else _axes(self.axes),
            "series": whole("series", self.series, 0),
            "level": whole("level", self.level, 0),
            "ome_version": choice("ome_version", str(self.ome_version), VERSIONS),
            "noise": choice("noise", self.noise, NOISES),
            "preset": choice("preset", self.preset, PRESETS),
            "model": str(self.model),
            "fidelity": self.fidelity and choice("fidelity", self.fidelity, FIDELITIES),
            "options": {name: np.asarray(value).tolist() for name, value in self.options.items()},
            "parameters": {str(name): number(name, value) for name, value in self.parameters.items()},
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def without_estimate(self) -> Job:
        """For tasks that take the noise as none unless it is given."""
        return self if self.noise_model else replace(self, sigma=self.sigma or 0)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def settings(self) -> dict[str, Any]:
        """The fields that decide the result."""
        return {name: value for name, value in self.to_json().items() if name not in PLACES}


def number(name: str, value: Any, lowest: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) < lowest:
        raise InputError(f"{name} must be at least {lowest:g}, not {float(value):g}.")
    return float(value)


def whole(name: str, value: Any, lowest: float = -math.inf) -> int:
    if not number(name, value, lowest).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}.")
    return value


def _axes(value: Any) -> str:
    axes = str(value).lower().replace("s", "c")
    if not {"y", "x"} <= set(axes) <= set(AXES) or len(set(axes)) < len(axes):
        raise InputError(f"axes must name y, x and any of t, c and z, each once, not {value!r}.")
    return axes
