"""What the user asked for, as one checked record, and the options that all tasks share."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from typing import Annotated, Any, ClassVar

from nltile.errors import InputError
from nltile.images.locations import is_url
from nltile.job.options import Heading, Option, Options, Role, number

Location = str | os.PathLike[str]


class Held(Enum):
    ARRAY = "stands in an opened job for an input that is an array of this process"


def _axes(value: Any) -> str:
    axes = str(value).lower().replace("s", "c")
    if not {"y", "x"} <= set(axes) <= set("tczyx") or len(set(axes)) < len(axes):
        raise InputError(f"axes must name y, x and any of t, c and z, each once, not {value!r}.")
    return axes


def _parameters(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must map names to numbers, not be {given!r}.")
    return {str(name): number(name, value) for name, value in given.items()}


def _model_names() -> Iterable[str]:
    from nltile.models.registry import MODELS

    return MODELS


@dataclass(frozen=True)
class Reading(Options):
    _: KW_ONLY
    channel_axis: Annotated[
        int | None, Option("The axis of the channels, if the input does not name it.", Heading.READING)
    ] = None
    axes: Annotated[
        str | None,
        Option("All axes, such as zyx, if the input does not name them.", Heading.READING, check=_axes),
    ] = None
    series: Annotated[int, Option("Which image, of a file that has several.", Heading.READING, lowest=0)] = 0
    level: Annotated[
        int, Option("Which level of a pyramid; 0 is the largest.", Heading.READING, lowest=0)
    ] = 0


# Tasks differ in these three: in their defaults, or in whether they offer them.
Sigma = Annotated[
    float | None,
    Option(
        "The noise level, in the image's units; 0 means none. Estimated if absent.", Heading.COMMON, lowest=0
    ),
]
Noise = Annotated[
    str, Option("The kind of noise.", Heading.COMMON, choices=("auto", "gaussian", "poisson", "impulse"))
]
ModelName = Annotated[str, Option("The regulariser.", Heading.MODEL, names=_model_names, check=str)]


@dataclass(frozen=True)
class Job(Reading):
    """A subclass's docstring describes its task, and its fields are the task's own options."""

    kinds: ClassVar[dict[str, type["Job"]]] = {}  # each subclass that names a task enters itself
    task: ClassVar[str]
    example: ClassVar[str] = ""  # the arguments that end its `--help`; without them it has no command
    restores: ClassVar[bool] = True  # if not, its command has no flags for a model

    _: KW_ONLY
    out: Annotated[
        Location | None,
        Option(
            "The result; .zarr, .tif or .png picks the format.", Heading.COMMON, Role.PLACE, metavar="OUT"
        ),
    ] = None
    sigma: Sigma = None
    noise: Noise = field(default="auto", init=False)
    strength: Annotated[float, Option("Above 1 smooths more, below 1 less.", Heading.COMMON, lowest=0)] = 1.0
    preset: Annotated[
        str, Option("Speed against quality.", Heading.COMMON, choices=("fast", "balanced", "best"))
    ] = "balanced"
    region: Annotated[
        str | None,
        Option(
            "Make only this part of the result: rows, then columns.", Heading.COMMON, metavar="Y0:Y1,X0:X1"
        ),
    ] = None
    overwrite: Annotated[bool, Option("Replace the result if it exists.", Heading.COMMON, Role.CALL)] = False
    model: ModelName = "groups"
    parameters: Annotated[
        Mapping[str, float] | None,
        Option(
            "Parameters of the model, such as patch=5.",
            Heading.MODEL,
            check=_parameters,
            type_name="dict",
            flag="--set",
            metavar="NAME=VALUE",
        ),
    ] = None
    fidelity: Annotated[
        str | None,
        Option(
            "How the fit to the data is measured; by default as suits the noise.",
            Heading.MODEL,
            choices=("squared", "absolute", "constrained"),
        ),
    ] = None
    noise_model: Annotated[
        Location | Mapping[str, Any] | None,
        Option(
            "Reuse the noise from `info --noise-out`, or of an earlier output.",
            Heading.MODEL,
            Role.FILE,
            type_name="path or dict",
        ),
    ] = None
    edges: Annotated[
        Location | None, Option("Save a Mumford-Shah model's edge map.", Heading.MODEL, Role.EXTRA)
    ] = None
    isotropy: Annotated[Location | None, Option("Save rnltv's isotropy map.", Heading.MODEL, Role.EXTRA)] = (
        None
    )
    tile: Annotated[int | None, Option("The side of a tile, in pixels.", Heading.WRITING, lowest=8)] = None
    ome_version: Annotated[str, Option("Of a Zarr output.", Heading.WRITING, choices=("0.5", "0.4"))] = "0.5"
    work_dir: Annotated[
        Location | None,
        Option("A folder for scratch files, not beside the result.", Heading.WRITING, Role.PLACE),
    ] = None
    client: Annotated[
        Any,
        Option(
            "Its workers do the tiles, not this process.", None, Role.CALL, type_name="distributed.Client"
        ),
    ] = None
    progress: Annotated[bool, Option("Show progress on standard error.", None, Role.CALL)] = False

    def __init_subclass__(cls) -> None:
        if "task" in vars(cls):
            Job.kinds[cls.task] = cls

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["parameters"] = self.parameters or {}
        if self.noise_model is not None and (self.sigma is not None or self.noise != "auto"):
            raise InputError("A noise model takes the place of sigma and noise; give one or the other.")

    def given(self, *roles: Role) -> dict[str, Any]:
        """The options with these roles that have a value."""
        names = (entry.name for entry in self.declared() if entry.option.role in roles)
        return {name: vars(self)[name] for name in names if vars(self)[name] is not None}

    @classmethod
    def source_name(cls) -> str:
        return next(entry.name for entry in cls.declared() if entry.option.role is Role.SOURCE)

    def common(self) -> dict[str, Any]:
        """What another task on the same input can take over."""
        shared = {entry.name for entry in Job.declared() if entry.option.role is not Role.EXTRA}
        return {name: value for name, value in vars(self).items() if name in shared}

    @property
    def inputs(self) -> dict[str, str | None]:
        """Of an opened job: the location of each image, or None for an array. The main one is "input"."""
        images = {"input": vars(self)[self.source_name()]} | self.given(Role.IMAGE)
        return {
            name: None if value is Held.ARRAY else value
            for name, value in images.items()
            if value is Held.ARRAY or is_url(value) or os.path.isabs(value)  # noqa: PTH117
        }

    @property
    def extras(self) -> dict[str, str]:
        return self.given(Role.EXTRA)

    def settings(self) -> dict[str, Any]:
        """What decides the result. A PSF that is given in words is such a setting, and no image."""
        values = self.given(Role.SETTING, Role.FILE, Role.IMAGE)
        return {"task": self.task} | {
            name: value for name, value in values.items() if name not in self.inputs
        }


@dataclass(frozen=True)
class ImageJob(Job):
    image: Annotated[Any, Option("The image.", role=Role.SOURCE)]
