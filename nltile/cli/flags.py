"""Declared options as flags, and `--help` in groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, MISSING, dataclass
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from nltile.cli.debugging import Debug, is_debugging
from nltile.errors import InputError
from nltile.job.common import Job
from nltile.job.options import Declared, Heading, Option, Options, Role

MODEL_FLAGS = ("strength", "preset")  # that stand among the common ones
METAVARS = {Role.EXTRA: "OUT", Role.PLACE: "DIR", Role.FILE: "FILE", Role.IMAGE: "IMAGE"}
Json = Annotated[
    bool, typer.Option("--json", help="Print the result as JSON.", rich_help_panel=Heading.MESSAGES.value)
]


@dataclass(frozen=True)
class Running(Options):
    """The flags of every command that runs tiles."""

    _: KW_ONLY
    workers: Annotated[
        int | None, Option("Local processes; one per core if absent.", Heading.WORKERS, lowest=1)
    ] = None
    scheduler: Annotated[
        str | None,
        Option("Use an existing Dask cluster instead.", Heading.WORKERS, metavar="ADDRESS-OR-FILE"),
    ] = None
    cluster: Annotated[
        str | None,
        Option("Launch workers on a batch queue instead.", Heading.WORKERS, metavar="PROFILE.toml"),
    ] = None
    detach: Annotated[bool, Option("Return at once, and carry on in the background.", Heading.WORKERS)] = (
        False
    )
    wait: Annotated[float | None, Option("Seconds to wait for a worker.", Heading.WORKERS, lowest=0.1)] = None
    tls_ca_file: Annotated[str | None, Option("For a --scheduler with TLS.", Heading.WORKERS, Role.FILE)] = (
        None
    )
    tls_cert: Annotated[str | None, Option("The client's certificate.", Heading.WORKERS, Role.FILE)] = None
    tls_key: Annotated[str | None, Option("The client's key.", Heading.WORKERS, Role.FILE)] = None
    progress: Annotated[bool, Option("Show progress on standard error.", Heading.MESSAGES)] = True
    as_json: Annotated[bool, Option("Print the result as JSON.", Heading.MESSAGES, flag="--json")] = False

    def spelled(self, entry: Declared) -> str:
        return entry.flag

    def tls(self) -> dict[str, str]:
        files = {"ca_file": self.tls_ca_file, "cert": self.tls_cert, "key": self.tls_key}
        return {name: path for name, path in files.items() if path}

    def flags(self) -> list[str]:
        """Those that choose the workers, for a detached driver."""
        values = {
            entry.flag: vars(self)[entry.name] for entry in Running.declared() if entry.kind is not bool
        }
        return [f"{flag}={value}" for flag, value in values.items() if value is not None] + [
            "--debug"
        ] * is_debugging()


def has_flag(kind: type[Options], entry: Declared) -> bool:
    for_a_model = entry.option.heading is Heading.MODEL or entry.name in MODEL_FLAGS
    needless = for_a_model and issubclass(kind, Job) and not kind.restores
    return entry.offered and entry.option.heading is not None and not needless


def add_command(app: typer.Typer, function: Callable[..., None], name: str, example: str) -> None:
    """A parameter whose type is a class of `Options` becomes its flags. Every command gets --debug."""
    own = inspect.signature(function).parameters
    kinds = {
        key: p.annotation
        for key, p in own.items()
        if type(p.annotation) is type and issubclass(p.annotation, Options)
    }
    groups = {key: {e.name: e for e in kind.declared() if has_flag(kind, e)} for key, kind in kinds.items()}

    @functools.wraps(function)
    def flat(debug: bool, **given: Any) -> None:
        for key, entries in groups.items():
            given[key] = kinds[key].of({name: _value(given.pop(name)) for name in entries})
        function(**given)

    parameters = [
        p for key in own for p in (map(_parameter, groups[key].values()) if key in groups else [own[key]])
    ]
    parameters.append(
        inspect.Parameter("debug", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Debug)
    )
    vars(flat)["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    flat.__annotations__ = {p.name: p.annotation for p in parameters}
    app.command(name, cls=GroupedCommand, epilog=f"\b\nExample:\n  nltile {example}")(flat)


def _parameter(entry: Declared) -> inspect.Parameter:
    option = entry.option
    # A flag that is not given is None, which `Options` turns into the default.
    default = (
        inspect.Parameter.empty if entry.default is MISSING else entry.default if entry.kind is bool else None
    )
    kind: Any = list[str] if entry.flag == "--set" else entry.kind
    if option.role is Role.SOURCE or entry.name == "out":
        default = inspect.Parameter.empty
        shown = typer.Argument(metavar="OUT" if entry.name == "out" else "IN", help=option.help)
    else:
        choices = option.names or (lambda: option.choices)
        shown = typer.Option(
            f"{entry.flag}/--no-{entry.name}" if entry.default is True else entry.flag,
            help=option.help
            + (
                f" Default: {entry.default}."
                if entry.kind is not bool and entry.default not in (None, MISSING)
                else ""
            ),
            metavar=option.metavar or METAVARS.get(option.role) or "|".join(option.choices) or None,
            show_default=False,
            rich_help_panel=option.heading and option.heading.value,
            autocompletion=(lambda: list(choices())) if option.names or option.choices else None,
        )
    return inspect.Parameter(
        entry.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, shown]
    )


def _value(given: Any) -> Any:
    """Only --set is repeated."""
    if not isinstance(given, list):
        return given
    try:
        return {name.strip(): float(value) for name, _, value in (text.partition("=") for text in given)}
    except ValueError:
        raise InputError(f"--set takes NAME=NUMBER, not {' '.join(given)!r}.") from None


class GroupedCommand(TyperCommand):
    """Typer groups flags only when Rich draws the help, which also puts every error in a box."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        groups |= {heading.value: [] for heading in Heading}
        for parameter in self.params:
            shown: Any = parameter
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            flags, text = shown.get_help_record(ctx)
            if flags.startswith("--model "):  # the names are slow to load, so only this page asks for them
                text += f" All: {', '.join(item.value for item in shown.shell_complete(ctx, ''))}."
            groups[shown.rich_help_panel or usual].append((flags, text))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
