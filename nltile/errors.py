"""The ways a job ends badly. Each carries one sentence, written for the user."""

from typing import TypeVar

Error = TypeVar("Error", bound=BaseException)


class InputError(ValueError):
    """The request cannot be carried out as given. The command line exits with 2.

    Examples
    --------
    >>> nltile.denoise(np.eye(9), sigma=-1)
    Traceback (most recent call last):
    nltile.errors.InputError: sigma must be at least 0, not -1.
    """


class MissingExtra(InputError):
    """A library that the request needs is not installed."""


class RunError(RuntimeError):
    """A job failed on the way; its finished tiles are kept. The command line exits with 1."""


class Cancelled(RunError):
    """Someone asked the job to stop."""


class WorkerTraceback(Exception):
    """The cause of a tile's failure: its traceback, as text."""


class AbsentOrForbidden(PermissionError):
    """A store that cannot be listed gives one answer to both."""


# Where a library's advice is for programmers, the user gets ours.
ADVICE = {
    "support range requests": "the server cannot send part of a file, so download it first",
    "Unable to locate credentials": "no credentials were found; name a public bucket in NLTILE_ANONYMOUS",
}


def ungrouped(error: Error) -> Error | Exception:
    """Zarr reads the parts of a shard as a group of tasks, and raises their errors as a group."""
    return ungrouped(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def cause(error: BaseException) -> str:
    """A library's error as a phrase for the end of a sentence."""
    error = ungrouped(error)
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    text = next((ours for theirs, ours in ADVICE.items() if theirs in text), text)
    return text.splitlines()[0].rstrip(". ")
