"""The commands that look at a job, or take it up again."""

import json
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nltile.cli.flags import Printing, Running
from nltile.launch import queues
from nltile.tiling.box import Halo

if TYPE_CHECKING:
    from nltile.state.workspace import Workspace

JobOut = Annotated[str, typer.Argument(metavar="OUT", help="The job's output.")]
MOST_LISTED = 50
WATCH_SECONDS = 1
CANCEL_SECONDS = 30


def status(
    out: JobOut,
    watch: Annotated[bool, typer.Option("--watch", help="Keep showing it until it stops.")] = False,
    *,
    printing: Printing,
) -> None:
    """Show how far a job has come."""
    workspace = _workspace(out)
    shown = ""
    while True:
        facts = _status(workspace)
        if (line := _in_words(facts)) != shown:
            print(json.dumps(facts) if printing.as_json else line, flush=True)
        if not watch or facts["state"] != "running":
            return
        shown = line
        time.sleep(WATCH_SECONDS)


def cancel(out: JobOut) -> None:
    """Stop a job, and keep its finished tiles."""
    workspace = _workspace(out)
    facts = _status(workspace)
    deadline = time.monotonic() + CANCEL_SECONDS
    if facts["state"] != "running":
        print(f"{out} is not running; it is {facts['state']}.")
        return
    if "queued" in facts["driver"]:
        queues.withdraw(_batch_job(facts["driver"]))
        workspace.set_state("cancelled")
        workspace.lease.release()
    else:
        workspace.lease.ask_to_cancel()
    while workspace.lease.holder():
        if time.monotonic() > deadline:
            print("The driver was asked to stop, and will at its next step.")
            return
        time.sleep(0.2)
    print(_in_words(workspace.status()) if workspace.manifest() else "cancelled")


def resume(out: JobOut, *, running: Running) -> None:
    """Finish an interrupted job, or repair a damaged output."""
    from nltile.cli.starting import start

    workspace = _workspace(out)
    _status(workspace)  # which lets go of a lost driver
    start(workspace.existing().job.but(out=workspace.out), running, repair=True)


def verify(out: JobOut, *, printing: Printing) -> None:
    """Check an output against its ledger. Exits with 1 if it is damaged or unfinished."""
    from nltile.run.output import Output

    workspace = _workspace(out)
    faults = Output(workspace, workspace.existing()).faults()
    state = workspace.status()["state"]
    intact = not faults and state == "done"
    if printing.as_json:
        listed = [{"path": key, "fault": fault} for key, fault in faults]
        print(json.dumps({"intact": intact, "state": state, "faults": listed}))
    else:
        for key, fault in faults[:MOST_LISTED]:
            print(f"{fault}: {key}")
        if faults:
            print(f"Damaged parts of {out}: {len(faults):,}. 'nltile resume' repairs them.")
        elif intact:
            print(f"{out} is complete and intact.")
        else:
            print(f"{out} is unfinished ({state}); what it holds is intact.")
    raise typer.Exit(0 if intact else 1)


def report(out: JobOut) -> None:
    """Write one HTML page about a finished job."""
    from nltile.images.storage import write_whole
    from nltile.report.page import render

    workspace = _workspace(out)
    page = workspace.out.with_name(f"{workspace.out.name}.html")
    write_whole(page, render(workspace).encode(errors="replace"))
    print(page)


def _workspace(out: str) -> "Workspace":
    from nltile.state.workspace import Workspace

    return Workspace.beside(out)


def _batch_job(driver: dict[str, Any]) -> queues.BatchJob:
    return queues.BatchJob(driver["kind"], driver["queued"], driver.get("cluster", ""))


def _status(workspace: "Workspace") -> dict[str, Any]:
    """A driver that was taken off the queue before it started could not say so itself."""
    driver = workspace.lease.holder()
    if driver and "queued" in driver and not queues.is_queued(_batch_job(driver)):
        with suppress(OSError):
            if workspace.lease.holder() == driver:
                workspace.lease.release()
    return workspace.status()


def _in_words(facts: dict[str, Any]) -> str:
    line = f"{facts['state']}: {facts['tiles_done']:,} of {facts['tiles_total']:,} tiles"
    if facts["halos"] and facts["depth"] > 1:
        halo = Halo(*facts["halos"]).in_words()
        line += f" ({facts['tile']} px, {facts['depth']} planes deep, with a halo of {halo})"
    driver = facts["driver"]
    line += f", round {facts['round']} of {facts['rounds']}" * (facts["rounds"] > 1)
    if facts["state"] != "done" and facts["tiles_done"] == facts["tiles_total"] > 0:
        line += ", with the output still to finish"
    if driver and facts["state"] == "running":
        queued = f"; queued as batch job {driver.get('queued')}"
        line += queued if "queued" in driver else f"; driver alive on {driver['host']}"
    return line + (f"\n{facts['error']}." if facts["error"] else "")
