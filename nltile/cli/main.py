"""The `nltile` command: its subcommands and its exit codes."""

import gc
import logging
import signal
import sys
import traceback
from typing import Annotated, NoReturn

import typer

from nltile.cli import demo, files, jobs, restore, service, testing
from nltile.cli.debugging import Debug, is_debugging, quiet_log, with_debug
from nltile.errors import InputError, RunError, cause
from nltile.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    restore.denoise,
    restore.deblur,
    restore.inpaint,
    restore.upscale,
    restore.demosaic,
    restore.decompose,
    restore.tomography,
    restore.recover,
    service.run,
    jobs.status,
    jobs.cancel,
    jobs.resume,
    jobs.verify,
    jobs.report,
    files.info,
    files.convert,
    testing.degrade,
    testing.compare,
    demo.demo,
):
    app.command()(with_debug(command))
app.add_typer(service.cluster, name="cluster")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nltile {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
    debug: Debug = False,
) -> None:
    """Restore scans too large for memory, tile by tile."""


def _stop(number: int, frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_DFL)  # a second signal ends the process at once
    print("\nInterrupted; run the same command again to carry on.", file=sys.stderr)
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
            return _fail(
                f"Stopped unexpectedly ({type(error).__name__}: {cause(error)}); --debug shows where.", 1
            )
    return 0


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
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
