"""What a run tells the person waiting for it, on standard error."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from nltile.errors import Cancelled

LOG_INTERVAL = 10  # seconds between lines, where standard error is not a terminal


class Progress:
    def __init__(self, shown: bool = False, *, command_line: bool = False) -> None:
        self.shown = shown
        self.command_line = command_line
        self.cancelled = threading.Event()

    def check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled("The job was cancelled; 'nltile resume' would carry on from here.")

    def note(self, text: str) -> None:
        if self.shown:
            print(text, file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        if self.shown or self.command_line:
            print(f"Warning: {text}", file=sys.stderr, flush=True)
        else:
            warnings.warn(text, stacklevel=2)

    @contextmanager
    def stage(self, name: str, pace: "Pace") -> Iterator[Callable[[], None]]:
        """Yields a function that shows the pace as it then is."""
        if not self.shown:
            yield lambda: None
            return
        with (_bar if sys.stderr.isatty() else _log)(name, pace.done, pace.total) as show:
            yield lambda: show(
                pace.done, f"{pace.rate:.2f} Mpx/s, {timedelta(seconds=round(pace.left or 0))} left"
            )


class Pace:
    """How a stage is going. `later` tiles like its own will follow in other stages."""

    def __init__(self, done: int, total: int, later: int) -> None:
        self.done, self.first, self.total, self.later = done, done, total, later
        self.start = time.monotonic()
        self.pixels = 0

    def advance(self, pixels: int) -> None:
        self.done = self.done + 1
        self.pixels = self.pixels + pixels

    @property
    def rate(self) -> float:
        """In megapixels a second."""
        return self.pixels / 1e6 / max(time.monotonic() - self.start, 1e-6)

    @property
    def remaining(self) -> int:
        return self.total - self.done + self.later

    @property
    def left(self) -> float | None:
        made = self.done - self.first
        return (time.monotonic() - self.start) / made * self.remaining if made else None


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
