"""--debug, which every command has: the log and tracebacks on standard error."""

import functools
import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Option

LOGGER = logging.getLogger("nltile")


def is_debugging() -> bool:
    return LOGGER.level == logging.DEBUG


def _switch_on(wanted: bool) -> bool:
    if wanted and not is_debugging():
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
        logging.root.addHandler(handler)
        LOGGER.setLevel(logging.DEBUG)
    return wanted


Debug = Annotated[bool, Option("--debug", help="Show the log and tracebacks.", callback=_switch_on)]


def with_debug(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def wrapped(*, debug: bool, **given: Any) -> None:
        command(**given)

    flag = inspect.Parameter("debug", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Debug)
    wrapped.__signature__ = inspect.Signature([*inspect.signature(command).parameters.values(), flag])  # type: ignore[attr-defined]
    wrapped.__annotations__ = command.__annotations__ | {"debug": Debug}
    return wrapped


@contextmanager
def quiet_log() -> Iterator[None]:
    """Without --debug, no library's log is shown: a failure reaches the user as one sentence.

    Once the root has a handler, neither Python nor Dask adds one that prints.
    """
    handlers, level = list(logging.root.handlers), LOGGER.level
    logging.root.addHandler(logging.NullHandler())
    try:
        yield
    finally:
        logging.root.handlers[:] = handlers
        LOGGER.setLevel(level)
