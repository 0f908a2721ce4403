"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from nltile.cli.debugging import is_debugging
from nltile.errors import InputError

In = Annotated[str, Argument(metavar="IN", help="The image: a path or a URL.")]
Out = Annotated[str, Argument(metavar="OUT", help="The result; .zarr, .tif or .png picks the format.")]
Sigma = Annotated[float | None, Option(help="The noise level, in the image's units. Estimated if absent.")]
Noise = Annotated[str, Option(help="The kind of noise: auto, gaussian, poisson or impulse.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


@dataclass(frozen=True)
class Method:
    model: Annotated[
        str | None,
        Option(
            help="groups, nlmeans, nlh1, nltv, nltv-aniso, nlms-h1, nlms-tv, patch-l1, patch-l2, rnltv, "
            "tv, ms-h1 or ms-tv. The default is groups; for decompose, nltv."
        ),
    ] = None
    preset: Annotated[str, Option(help="fast, balanced or best.")] = "balanced"
    strength: Annotated[float, Option(help="Above 1 smooths more, below 1 less.")] = 1.0
    fidelity: Annotated[
        str | None, Option(help="squared, absolute or constrained; by default, as suits the noise.")
    ] = None
    noise_model: Annotated[
        str | None,
        Option(metavar="FILE", help="Reuse the noise from `info --noise-out`, or of an earlier OUT."),
    ] = None
    edges: Annotated[str | None, Option(metavar="OUT", help="Save a Mumford-Shah model's edge map.")] = None
    isotropy: Annotated[str | None, Option(metavar="OUT", help="Save rnltv's isotropy map.")] = None
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A parameter of the model, such as patch=5."),
    ] = None

    def settings(self) -> dict[str, Any]:
        parameters = {}
        for assignment in self.assignments or ():
            name, _, value = assignment.partition("=")
            try:
                parameters[name.strip()] = float(value)
            except ValueError:
                raise InputError(f"--set takes NAME=NUMBER, not {assignment!r}.") from None
        return {name: value for name, value in vars(self).items() if name != "assignments"} | {
            "parameters": parameters
        }


@dataclass(frozen=True)
class Reading:
    channel_axis: Annotated[int | None, Option(help="The axis of the channels, if IN does not name it.")] = (
        None
    )
    axes: Annotated[str | None, Option(help="All axes, such as zyx, if IN does not name them.")] = None
    series: Annotated[int, Option(help="Which image, of a file that has several.")] = 0
    level: Annotated[int, Option(help="Which level of a pyramid; 0 is the largest.")] = 0


@dataclass(frozen=True)
class Writing:
    tile: Annotated[int | None, Option(help="The side of a tile, in pixels.")] = None
    region: Annotated[
        str | None, Option(metavar="Y0:Y1,X0:X1", help="Make only this part of the result.")
    ] = None
    preview: Annotated[bool, Option("--preview", help="Restore a few crops, and estimate the time.")] = False
    ome_version: Annotated[str, Option(help="Of a Zarr output: 0.5 or 0.4.")] = "0.5"
    work_dir: Annotated[
        str | None, Option(metavar="DIR", help="Keep scratch files here, not beside OUT.")
    ] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False
    dry_run: Annotated[bool, Option("--dry-run", help="Show the plan and write nothing.")] = False


@dataclass(frozen=True)
class Running:
    workers: Annotated[int | None, Option(help="Local worker processes; one per core if absent.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS-OR-FILE", help="Use an existing Dask cluster instead.")
    ] = None
    cluster: Annotated[
        str | None, Option(metavar="PROFILE.toml", help="Launch workers on a batch queue instead.")
    ] = None
    tls_ca_file: Annotated[str | None, Option(metavar="FILE", help="For a --scheduler with TLS.")] = None
    tls_cert: Annotated[str | None, Option(metavar="FILE")] = None
    tls_key: Annotated[str | None, Option(metavar="FILE")] = None
    wait: Annotated[
        float | None, Option(metavar="SECONDS", help="Give up after this long without a worker.")
    ] = None
    detach: Annotated[bool, Option("--detach", help="Return at once, and carry on in the background.")] = (
        False
    )
    progress: Annotated[bool, Option(help="Show progress on standard error.")] = True
    as_json: Json = False

    def tls(self) -> dict[str, str]:
        return {
            name.removeprefix("tls_"): path
            for name, path in vars(self).items()
            if name.startswith("tls_") and path
        }

    def flags(self) -> list[str]:
        """Those that choose the workers, for a detached driver."""
        chosen = {
            name: value
            for name, value in vars(self).items()
            if value is not None and not isinstance(value, bool)
        }
        return [f"--{name.replace('_', '-')}={value}" for name, value in chosen.items()] + [
            "--debug"
        ] * is_debugging()


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        built = {
            name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in members.items()
        }
        command(**given, **built)

    parameters = [p for name in own for p in (members[name].values() if name in groups else [own[name]])]
    flat.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in parameters}
    return flat
