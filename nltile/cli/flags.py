"""Declared options as flags, and `--help` in groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import MISSING
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from nltile.cli.debugging import Debug, is_debugging
from nltile.errors import InputError
from nltile.job.common import Job
from nltile.job.options import Declared, Heading, Options, Role, option

KEYWORD = inspect.Parameter.KEYWORD_ONLY
MODEL_FLAGS = ("strength", "preset")  # that stand among the common ones


class Printing(Options):
    only_flags = True
    as_json: bool = option("Print the result as JSON.", Heading.MESSAGES, default=False, flag="--json")


class Local(Printing):
    workers: int | None = option(
        "Local processes; one per core if absent.", Heading.WORKERS, default=None, lowest=1
    )


class Running(Local):
    """The flags of every command that runs tiles."""

    scheduler: str | None = option(
        "Use an existing Dask cluster instead.", Heading.WORKERS, default=None, metavar="ADDRESS-OR-FILE"
    )
    cluster: str | None = option(
        "Launch workers on a batch queue instead.", Heading.WORKERS, default=None, metavar="PROFILE.toml"
    )
    detach: bool = option("Return at once, and carry on in the background.", Heading.WORKERS, default=False)
    wait: float | None = option(
        "Seconds to wait for a worker; usually 60.", Heading.WORKERS, default=None, lowest=0.1
    )
    tls_ca_file: str | None = option(
        "For a --scheduler with TLS.", Heading.WORKERS, default=None, role=Role.FILE
    )
    tls_cert: str | None = option("The client's certificate.", Heading.WORKERS, default=None, role=Role.FILE)
    tls_key: str | None = option("The client's key.", Heading.WORKERS, default=None, role=Role.FILE)
    progress: bool = option("Show progress on standard error.", Heading.MESSAGES, default=True)

    def tls(self) -> dict[str, str]:
        files = {"ca_file": self.tls_ca_file, "cert": self.tls_cert, "key": self.tls_key}
        return {name: path for name, path in files.items() if path}

    def flags(self) -> list[str]:
        """Those that choose the workers, for a detached driver."""
        entries = (e for e in self.declared() if e.kind is not bool and vars(self)[e.name] is not None)
        return [f"{entry.flag}={vars(self)[entry.name]}" for entry in entries] + ["--debug"] * is_debugging()


def has_flag(kind: type[Options], entry: Declared) -> bool:
    heading = entry.option.heading
    for_a_model = heading is Heading.MODEL or (heading is Heading.COMMON and entry.name in MODEL_FLAGS)
    needless = for_a_model and issubclass(kind, Job) and not kind.restores
    return entry.offered and heading is not None and not needless


def add_command(app: typer.Typer, function: Callable[..., None], name: str, example: str) -> None:
    """A parameter whose type is a class of `Options` becomes its flags. Every command gets --debug."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[type[Options], list[Declared]]] = {}
    for key, parameter in inspect.signature(function).parameters.items():
        kind = parameter.annotation
        if inspect.isclass(kind) and issubclass(kind, Options):
            groups[key] = kind, [entry for entry in kind.declared() if has_flag(kind, entry)]
            parameters += map(_parameter, groups[key][1])
        else:
            parameters.append(parameter.replace(kind=KEYWORD))
    parameters.append(inspect.Parameter("debug", KEYWORD, default=False, annotation=Debug))

    @functools.wraps(function)
    def flat(debug: bool, **given: Any) -> None:
        for key, (kind, entries) in groups.items():
            given[key] = kind.of({entry.name: _value(given.pop(entry.name)) for entry in entries})
        function(**given)

    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, cls=GroupedCommand, epilog=f"\b\nExample:\n  nltile {example}")(flat)


def _parameter(entry: Declared) -> inspect.Parameter:
    details = entry.option
    if details.role is Role.SOURCE or entry.name == "out":
        argument = typer.Argument(metavar=details.metavar or details.role.value[0], help=details.help)
        return inspect.Parameter(entry.name, KEYWORD, annotation=Annotated[str, argument])
    is_switch = entry.kind is bool
    choices = details.names or (lambda: details.choices)
    flag = typer.Option(
        f"{entry.flag}/--no-{entry.name}" if entry.default is True else entry.flag,
        help=details.help
        + f" Default: {entry.default}." * (not is_switch and entry.default not in (None, MISSING)),
        metavar=details.metavar or details.role.value[0] or "|".join(details.choices) or None,
        show_default=False,
        rich_help_panel=details.heading and details.heading.value,
        autocompletion=(lambda: list(choices())) if details.names or details.choices else None,
    )
    kind: Any = list[str] if entry.flag == "--set" else entry.kind
    # A value that is not given is None, which `Options` turns into the default.
    default = inspect.Parameter.empty if entry.default is MISSING else entry.default if is_switch else None
    return inspect.Parameter(entry.name, KEYWORD, default=default, annotation=Annotated[kind, flag])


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

    allow_extra_args = True  # so that they get a sentence of ours

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            raise InputError(
                f"There are too many arguments, such as {ctx.args[0]}; put a pattern of slices in quotes."
            )
        return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        groups |= {heading.value: [] for heading in Heading}
        parameter: Any
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            heading = Heading.MESSAGES.value if "--help" in parameter.opts else parameter.rich_help_panel
            flags, text = parameter.get_help_record(ctx)
            if parameter.name == "model":  # the names are slow to load, so only this page asks for them
                text += f" All: {', '.join(item.value for item in parameter.shell_complete(ctx, ''))}."
            groups[heading or usual].append((flags, text))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
