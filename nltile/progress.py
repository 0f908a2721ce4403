"""What a run tells the person waiting for it, on standard error."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

LOG_INTERVAL = 10  # seconds between lines, where standard error is not a terminal


class Progress:
    def __init__(self, shown: bool = False, *, command_line: bool = False) -> None:
        self.shown, self.command_line = shown, command_line

    def note(self, text: str) -> None:
        if self.shown:
            print(text, file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        if self.shown or self.command_line:
            print(f"Warning: {text}", file=sys.stderr, flush=True)
        else:
            warnings.warn(text, stacklevel=2)

    @contextmanager
    def stage(self, name: str, done: int, total: int, later: int = 0) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with each finished tile's pixels. `later` like tiles will follow."""
        if not self.shown:
            yield lambda pixels: None
            return
        start, first, finished = time.monotonic(), done, 0

        def advance(pixels: int) -> None:
            nonlocal done, finished
            done, finished, elapsed = done + 1, finished + pixels, max(time.monotonic() - start, 1e-6)
            left = timedelta(seconds=round(elapsed / (done - first) * (total - done + later)))
            show(done, f"{finished / 1e6 / elapsed:.2f} Mpx/s, {left} left")

        with (_bar if sys.stderr.isatty() else _log)(name, done, total) as show:
            yield advance


@contextmanager
def _bar(name: str, done: int, total: int) -> Iterator[Callable[[int, str], None]]:
    from rich import console, progress

    columns = (f"{name:<12}", progress.BarColumn(), progress.MofNCompleteColumn(), "tiles {task.description}")
    with progress.Progress(*columns, console=console.Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda done, rate: bar.update(task, completed=done, description=rate)


@contextmanager
def _log(name: str, done: int, total: int) -> Iterator[Callable[[int, str], None]]:
    last = time.monotonic()

    def show(done: int, rate: str) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > LOG_INTERVAL:
            print(f"{name}: {done}/{total} tiles, {rate}", file=sys.stderr, flush=True)
            last = time.monotonic()

    yield show


def in_bytes(count: float) -> str:
    power = sum(count >= 999.5 * 1000**n for n in range(5))
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
