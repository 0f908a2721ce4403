"""The `nltile` command: its subcommands and its exit codes."""

import gc
import io
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from nltile.cli import demo, files, jobs, psf, service
from nltile.cli.debugging import Debug, is_debugging, quiet_log
from nltile.cli.flags import add_command
from nltile.cli.restoring import task_command
from nltile.errors import InputError, RunError, cause
from nltile.images.retries import has_given_up
from nltile.job.tasks import JOBS
from nltile.version import __version__

STOP_SECONDS = 5
# With the arguments of the example that ends each one's help.
COMMANDS: dict[Callable[..., None], str] = {
    service.run: "batch.toml --cluster slurm.toml",
    jobs.status: "restored.zarr --watch",
    jobs.cancel: "restored.zarr",
    jobs.resume: "restored.zarr",
    jobs.verify: "restored.zarr",
    jobs.report: "restored.zarr",
    files.info: "scan.tif --noise-out noise.json",
    files.compare: "clean.png restored.zarr",
    psf.psf: "beads.tif psf.tif",
    demo.demo: "pictures",
}


def make_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(epilog="\b\nExample:\n  nltile denoise scan.tif clean.zarr")(_options)
    for name, kind in JOBS.items():
        if kind.example:
            add_command(app, task_command(kind), name, f"{name} {kind.example}")
    for command, example in COMMANDS.items():
        add_command(app, command, command.__name__, f"{command.__name__} {example}")
    cluster = typer.Typer(
        no_args_is_help=True, help="Keep a cluster for several jobs.", rich_markup_mode=None
    )
    add_command(cluster, service.up, "up", "cluster up slurm.toml")
    add_command(cluster, service.down, "down", "cluster down")
    app.add_typer(cluster, name="cluster", epilog="\b\nExample:\n  nltile cluster up --workers 4")
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nltile {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
    debug: Debug = False,
) -> None:
    """Restore scans too large for memory, tile by tile."""


app = make_app()


def _stop(number: int, frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_DFL)  # a second signal ends the process at once
    print("\nInterrupted; run the same command again to carry on.", file=sys.stderr)
    # A kill loses nothing, so a store that does not answer, or a long tile, is not waited for.
    deadline = threading.Timer(STOP_SECONDS, os._exit, (130,))
    deadline.daemon = True
    deadline.start()
    raise KeyboardInterrupt


def run(arguments: list[str]) -> int:
    """Carry out a command and return its exit code."""
    with quiet_log():
        try:
            app(arguments, prog_name="nltile")
        except SystemExit as end:
            return int(end.code or 0)
        except InputError as error:
            return _fail(str(error), 2)
        except RunError as error:
            return _fail(str(error), 1)
        except (OSError, MemoryError) as error:
            return _fail(f"{getattr(error, 'filename', None) or 'Stopped'}: {cause(error)}.", 1)
        except Exception as error:
            if has_given_up(error):
                return _fail(f"Stopped: {cause(error)}.", 1)
            return _fail(
                f"Stopped unexpectedly ({type(error).__name__}: {cause(error)}); --debug shows where.", 1
            )
    return 0


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="replace")  # for × and σ
    # The libraries make a million lasting objects; sweeping them again and again would take a second.
    gc.set_threshold(200_000)
    logging.root.addHandler(logging.NullHandler())  # libraries also log while the process ends
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def _fail(message: str, code: int) -> int:
    if is_debugging():
        traceback.print_exc()
    print(f"Error: {message}", file=sys.stderr)
    return code
