"""Try a store again when it stumbles."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from nltile.errors import ungrouped

Value = TypeVar("Value")
ATTEMPTS = 6
FIRST_WAIT = 0.05  # seconds; it triples each time
LASTING = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG, errno.EINVAL, errno.ENOSYS
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
GIVEN_UP = f"Tried {ATTEMPTS} times."

log = logging.getLogger(__name__)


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


def wait_after(error: Exception, attempt: int) -> float:
    """Seconds until the next attempt, counted from 0. Raises the error if there is to be none."""
    # The note keeps a caller that retries too from multiplying the attempts.
    if not is_transient(error) or GIVEN_UP in getattr(error, "__notes__", ()):
        raise error
    if attempt + 1 == ATTEMPTS:
        error.add_note(GIVEN_UP)
        raise error
    log.debug("Trying again after %r", error)
    return FIRST_WAIT * 3**attempt


def retrying(action: Callable[[], Value]) -> Value:
    attempt = 0
    while True:
        try:
            return action()
        except Exception as error:
            time.sleep(wait_after(ungrouped(error), attempt))
        attempt += 1
