"""--debug, which every command has: the log and tracebacks on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from typer import Option

from nltile.job.options import Heading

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


Debug = Annotated[
    bool,
    Option(
        "--debug",
        help="Show the log and tracebacks.",
        callback=_switch_on,
        rich_help_panel=Heading.MESSAGES.value,
    ),
]


@contextmanager
def quiet_log() -> Iterator[None]:
    """Without --debug, no library's log is shown: a failure reaches the user as one sentence.

    Once the root has a handler, neither Python nor Dask adds one that prints.
    """
    handlers = list(logging.root.handlers)
    level = LOGGER.level
    logging.root.addHandler(logging.NullHandler())
    try:
        yield
    finally:
        logging.root.handlers[:] = handlers
        LOGGER.setLevel(level)
