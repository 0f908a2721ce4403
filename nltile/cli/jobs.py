"""The commands that look at a job, or take it up again."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nltile.cli.options import Json, Running, with_groups

if TYPE_CHECKING:
    from nltile.engine.workspace import Workspace

JobOut = Annotated[str, typer.Argument(metavar="OUT", help="The job's output.")]
MOST_LISTED = 50


def status(out: JobOut, as_json: Json = False) -> None:
    """Show how far a job has come."""
    facts = _workspace(out).status()
    rounds = f", round {facts['round']} of {facts['rounds']}" if facts["rounds"] > 1 else ""
    error = f"\n{facts['error']}." if facts["error"] else ""
    line = f"{facts['state']}: {facts['tiles_done']:,} of {facts['tiles_total']:,} tiles{rounds}{error}"
    print(json.dumps(facts) if as_json else line)


@with_groups
def resume(out: JobOut, *, running: Running) -> None:
    """Finish an interrupted job, or repair a damaged output."""
    from nltile.cli.printing import print_result
    from nltile.extras import run_all
    from nltile.progress import Progress
    from nltile.recipes.request import Request

    workspace = _workspace(out)
    request = Request.open(replace(workspace.existing().job, out=str(workspace.out)), {})
    print_result(
        request,
        run_all(request, running.chosen(), Progress(running.progress, command_line=True), repair=True),
        running.as_json,
    )


def verify(out: JobOut, as_json: Json = False) -> None:
    """Check an output against its ledger. Exits with 1 if it is damaged or unfinished."""
    from nltile.engine.output import Output

    workspace = _workspace(out)
    faults, state = Output(workspace, workspace.existing()).faults(), workspace.status()["state"]
    intact = not faults and state == "done"
    if as_json:
        print(
            json.dumps(
                {
                    "intact": intact,
                    "state": state,
                    "faults": [{"path": key, "fault": fault} for key, fault in faults],
                }
            )
        )
    else:
        for key, fault in faults[:MOST_LISTED]:
            print(f"{fault}: {key}")
        if faults:
            print(f"Damaged parts of {out}: {len(faults):,}. 'nltile resume' repairs them.")
        else:
            print(
                f"{out} is complete and intact."
                if intact
                else f"{out} is unfinished ({state}); what it holds is intact."
            )
    raise typer.Exit(0 if intact else 1)


def _workspace(out: str) -> "Workspace":
    from nltile.engine.workspace import Workspace
    from nltile.errors import InputError
    from nltile.images.locations import normalised

    path = Path(normalised(out).removesuffix(".nltile"))
    if not path.name:
        raise InputError(f"{out!r} is not the name of an output.")
    return Workspace(path)
