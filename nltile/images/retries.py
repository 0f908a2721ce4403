"""Try a store again when it stumbles, and say so if that lasts."""

import errno
import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

from nltile.errors import cause, ungrouped

Value = TypeVar("Value")
ATTEMPTS = 6
FIRST_WAIT = 0.05  # seconds; it triples each time, so the waits add up to PATIENCE
PATIENCE = 6  # seconds from a call's first failure, after which no further attempt is planned
SILENCE = 10  # seconds without a byte from a server, which count as a failure
QUIET_SECONDS = 1  # a shorter stumble is not worth a word
REPEAT_SECONDS = 5  # many calls fail together, and one speaks for all
LASTING = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG, errno.EINVAL, errno.ENOSYS
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
GIVEN_UP = "Tried again in vain."
LISTENERS: list[Callable[[str], None]] = []  # on a worker, they pass a warning on to the drivers

log = logging.getLogger(__name__)
if logging.lastResort:  # it prints warnings on standard error, which nltile's other logs never reach
    log.addHandler(logging.lastResort)
_said_at = -math.inf


def is_transient(error: BaseException) -> bool:
    """Whether a store may answer differently next time. A parser's OSError has no number."""
    if isinstance(
        error, FileNotFoundError | FileExistsError | PermissionError | IsADirectoryError | NotADirectoryError
    ):
        return False
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno not in LASTING
    library = type(error).__module__.partition(".")[0]
    if library == "aiohttp":
        return getattr(error, "status", 503) in PASSING_STATUSES
    if library == "botocore":
        return not any(word in type(error).__name__ for word in ("Credentials", "Validation"))
    return isinstance(error, ConnectionError | TimeoutError)


def has_given_up(error: BaseException | None) -> bool:
    """Whether an error, or one that caused it, is that of a store that failed every attempt."""
    if error is None:
        return False
    return GIVEN_UP in getattr(ungrouped(error), "__notes__", ()) or has_given_up(error.__cause__)


def announce(text: str) -> None:
    global _said_at
    if time.monotonic() - _said_at > REPEAT_SECONDS:
        _said_at = time.monotonic()
        log.warning("%s", text)
        for listener in list(LISTENERS):
            listener(text)


class Attempts:
    """The attempts at one call to a store."""

    def __init__(self, location: object) -> None:
        self.location = location
        self.began = time.monotonic()
        self.failed_at: list[float] = []

    def wait_after(self, error: Exception) -> float:
        """Return the seconds until the next attempt, or raise the error if there is to be none."""
        # The note keeps a caller that retries too from multiplying the attempts.
        if not is_transient(error) or has_given_up(error):
            raise error
        now = time.monotonic()
        self.failed_at.append(now)
        if len(self.failed_at) == ATTEMPTS or now - self.failed_at[0] > PATIENCE:
            error.add_note(GIVEN_UP)
            raise error
        log.debug("Trying again after %r", error)
        if now - self.began > QUIET_SECONDS:
            announce(f"Trying {self.location} again: {cause(error)}.")
        return FIRST_WAIT * 3 ** (len(self.failed_at) - 1)


def retrying(location: object, action: Callable[[], Value]) -> Value:
    attempts = Attempts(location)
    while True:
        try:
            return action()
        except Exception as error:
            time.sleep(attempts.wait_after(ungrouped(error)))
