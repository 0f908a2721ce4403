"""How an option is declared. Keywords, flags, job files' keys and the reference all follow from that."""

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform, get_args

from nltile.errors import InputError
from nltile.images.locations import is_location, normalised


class Role(Enum):
    """Each has what `--help` shows for its value, and what a docstring calls it."""

    SETTING = "", ""  # decides the result
    FILE = "FILE", "path"  # a setting that may be given as a file, which is read when the job is opened
    SOURCE = "IN", "array or path"  # the main input
    IMAGE = "IMAGE", "array or path"  # a further input
    PSF = "PSF", "array, path or str"  # that too, or else a setting in words
    PLACE = "DIR", "path"  # says where, and does not change the result
    EXTRA = "OUT", "path"  # a further output
    CALL = None, ""  # holds for one call, and is not recorded


class Heading(Enum):
    """The groups of `--help`, in order."""

    TASK = "Options of this task"
    COMMON = "Common options"
    MODEL = "The model"
    READING = "Reading the input"
    WRITING = "Writing the result"
    WORKERS = "Workers"
    MESSAGES = "Messages"


@dataclass(frozen=True)
class Option:
    """Its type, limits and choices are checked, and None stands for its default."""

    help: str
    heading: Heading | None = Heading.TASK  # None: it has no flag
    role: Role = Role.SETTING
    lowest: float = -math.inf
    highest: float = math.inf
    choices: tuple[str, ...] = ()
    names: Callable[[], Iterable[str]] | None = None  # choices that a slower module knows, and checks
    check: Callable[[Any], Any] | None = None  # returns the value as it is kept
    implied: Any = None  # by None or a job file's silence, for one that a call must name
    released_default: Any = None  # stays in the signature, though leaving the option out now does better
    flag: str = ""  # if it is not the name
    metavar: str | None = None
    place: int = field(default_factory=itertools.count().__next__)  # among all declarations
    type_name: str = ""  # for the docstring, where the annotation says too little

    def described(self) -> str:
        choices = [*(self.names() if self.names else self.choices)]
        return f"{self.help} One of {listed(choices)}." if choices else self.help


class Declared(NamedTuple):
    name: str
    option: Option
    annotation: Any
    default: Any  # MISSING if it is required
    offered: bool  # as a keyword and a flag; job files can set it anyway
    positional: bool

    @property
    def flag(self) -> str:
        return self.option.flag or f"--{self.name.replace('_', '-')}"

    @property
    def kind(self) -> type:
        """Of its value on a command line."""
        kinds = get_args(self.annotation) or (self.annotation,)
        return next((kind for kind in (bool, int, float) if kind in kinds), str)

    def rank(self) -> tuple[int, int]:
        """Positional ones come first, and the rest by heading."""
        return -1 if self.positional else [*Heading, None].index(self.option.heading), self.option.place

    def checked(self, name: str, value: Any) -> Any:
        option = self.option
        if value is None or (option.choices and self.default is None and not value):
            value = option.implied or self.default
        if value is MISSING:
            raise InputError(f"{name} must be given.")
        if value is None:
            return None
        if option.check:
            return option.check(value)
        if option.choices:
            return choice(name, value, option.choices)
        if option.role in (Role.PLACE, Role.EXTRA):
            if not is_location(value):
                raise InputError(f"{name} must be a path, not {type(value).__name__}.")
            return normalised(value)
        if self.kind in (int, float):
            return number(name, value, option.lowest, option.highest, whole=self.kind is int)
        if self.kind is bool and isinstance(value, str) and value.lower() in ("no", "false", "off", "0"):
            raise InputError(f"{name} must be true or false, not the text {value!r}.")
        return bool(value) if self.kind is bool else value


def option(
    help: str,
    heading: Heading | None = Heading.TASK,
    *,
    default: Any = MISSING,
    init: bool = True,
    kw_only: bool = True,
    **details: Any,
) -> Any:
    """Declare a field of `Options`. `details` are those of `Option`."""
    return field(
        default=default, init=init, kw_only=kw_only, metadata={Option: Option(help, heading, **details)}
    )


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(option, field))
class Options:
    """Each subclass is a frozen dataclass. One that assigns an inherited field changes only its default."""

    only_flags: ClassVar[bool] = False  # so messages name them as such

    def __init_subclass__(cls) -> None:
        dataclass(cls, frozen=True, kw_only=True)  # type: ignore[call-overload]

    def __post_init__(self) -> None:
        for entry in self.declared():
            name = entry.flag if self.only_flags else entry.name
            vars(self)[entry.name] = entry.checked(name, vars(self).get(entry.name))

    @classmethod
    @cache
    def declared(cls) -> list[Declared]:
        lineage: list[Any] = [kind for kind in reversed(cls.__mro__) if is_dataclass(kind)]
        options = {f.name: f.metadata[Option] for kind in lineage for f in fields(kind) if f.metadata}
        entries = [
            Declared(f.name, options[f.name], f.type, f.default, f.init, not f.kw_only)
            for f in fields(lineage[-1])
        ]
        return sorted(entries, key=Declared.rank)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Unlike the constructor, this also sets what is not offered."""
        if unknown := values.keys() - {entry.name for entry in cls.declared()}:
            raise InputError(f"There is no option {min(unknown)!r} for {cls.__name__}.")
        made = object.__new__(cls)
        vars(made).update(values)
        made.__post_init__()
        return made

    def but(self, **changes: Any) -> Self:
        return self.of(vars(self) | changes)


def number(
    name: str, value: Any, lowest: float = -math.inf, highest: float = math.inf, *, whole: bool = False
) -> float:
    value = value.item() if getattr(value, "ndim", None) == 0 else value  # an array of one number
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    given = float(value)
    if not lowest <= given <= highest:
        limit = f"at least {lowest:g}" if given < lowest else f"from {lowest:g} to {highest:g}"
        raise InputError(f"{name} must be {limit}, not {given:g}.")
    if whole and not given.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value) if whole else given  # type: ignore[call-overload]


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if found := [known for known in choices if known.lower() == str(value).lower()]:
        return found[0]
    raise InputError(f"{name} must be {listed(choices)}, not {value!r}.")


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}"
