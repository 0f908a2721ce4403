"""What the user asked for, as one checked record, and the options that all tasks share."""

import os
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any, ClassVar

from nltile.errors import InputError
from nltile.images.locations import is_url
from nltile.job.options import Heading, Options, Role, number, option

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


class Reading(Options):
    channel_axis: int | None = option(
        "The axis of the channels, if the input does not name it.", Heading.READING, default=None
    )
    axes: str | None = option(
        "All axes, such as zyx, if the input does not name them.", Heading.READING, default=None, check=_axes
    )
    series: int | None = option(
        "Which image, of a file that has several; the main one if absent.",
        Heading.READING,
        default=None,
        lowest=0,
        released_default=0,
    )
    level: int = option("Which level of a pyramid; 0 is the largest.", Heading.READING, default=0, lowest=0)
    alpha: str = option(
        "What a last channel that is tagged as alpha holds; a band, such as infrared, is restored too.",
        Heading.READING,
        default="opacity",
        choices=("opacity", "band"),
    )


class Replacing(Options):
    overwrite: bool = option("Replace an existing result.", Heading.WRITING, default=False, role=Role.CALL)


class Job(Reading, Replacing):
    """A subclass's docstring describes its task, and its fields are the task's own options."""

    kinds: ClassVar[dict[str, type["Job"]]] = {}  # each subclass that names a task enters itself
    task: ClassVar[str]
    example: ClassVar[str] = ""  # the arguments that end its `--help`; without them it has no command
    restores: ClassVar[bool] = True  # if not, its command has no flags for a model

    out: Location | None = option(
        "The result; .zarr, .tif or .png picks the format.",
        Heading.COMMON,
        default=None,
        role=Role.PLACE,
        metavar="OUT",
    )
    sigma: float | None = option(
        "The noise level, in the image's units; 0 means none. Estimated if absent.",
        Heading.COMMON,
        default=None,
        lowest=0,
    )
    noise: str = option(
        "The kind of noise.",
        Heading.COMMON,
        default="auto",
        init=False,
        choices=("auto", "gaussian", "poisson", "impulse"),
    )
    strength: float = option("Above 1 smooths more, below 1 less.", Heading.COMMON, default=1.0, lowest=0)
    preset: str = option(
        "Speed against quality.", Heading.COMMON, default="balanced", choices=("fast", "balanced", "best")
    )
    region: str | None = option(
        "Make only this part of the result: rows, then columns, perhaps after planes.",
        Heading.COMMON,
        default=None,
        metavar="[Z0:Z1,]Y0:Y1,X0:X1",
    )
    model: str = option("The regulariser.", Heading.MODEL, default="groups", names=_model_names, check=str)
    parameters: Mapping[str, float] | None = option(
        "Parameters of the model, such as patch=5. A wrong name lists them.",
        Heading.MODEL,
        default=None,
        check=_parameters,
        type_name="dict",
        flag="--set",
        metavar="NAME=VALUE",
    )
    fidelity: str | None = option(
        "How the fit to the data is measured; by default as suits the noise.",
        Heading.MODEL,
        default=None,
        choices=("squared", "absolute", "constrained"),
    )
    noise_model: Location | Mapping[str, Any] | None = option(
        "Reuse the noise from `info --noise-out`, or of an earlier output.",
        Heading.MODEL,
        default=None,
        role=Role.FILE,
        type_name="path or dict",
    )
    edges: Location | None = option(
        "Save a Mumford-Shah model's edge map.", Heading.MODEL, default=None, role=Role.EXTRA
    )
    isotropy: Location | None = option(
        "Save rnltv's isotropy map.", Heading.MODEL, default=None, role=Role.EXTRA
    )
    tile: int | None = option("The side of a tile, in pixels.", Heading.WRITING, default=None, lowest=8)
    ome_version: str = option("Of a Zarr output.", Heading.WRITING, default="0.5", choices=("0.5", "0.4"))
    work_dir: Location | None = option(
        "A folder for scratch files, not beside the result.", Heading.WRITING, default=None, role=Role.PLACE
    )
    client: Any = option(
        "Its workers do the tiles, not this process.",
        None,
        default=None,
        role=Role.CALL,
        type_name="distributed.Client",
    )
    progress: bool = option("Show progress on standard error.", None, default=False, role=Role.CALL)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "task" in vars(cls):
            Job.kinds[cls.task] = cls

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["parameters"] = self.parameters or {}
        if (
            self.restores
            and self.noise_model is not None
            and (self.sigma is not None or self.noise != "auto")
        ):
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
        images = {"input": vars(self)[self.source_name()]} | self.given(Role.IMAGE, Role.PSF)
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
        values = self.given(Role.SETTING, Role.FILE, Role.IMAGE, Role.PSF)
        return {"task": self.task} | {
            name: value for name, value in values.items() if name not in self.inputs
        }


class ImageJob(Job):
    image: Any = option("The image.", kw_only=False, role=Role.SOURCE)
