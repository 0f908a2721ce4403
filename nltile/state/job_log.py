"""A job's log: what went wrong, with its tracebacks, kept beside the ledger."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nltile.images.locations import is_url
from nltile.images.storage import exists, read_bytes, write_whole
from nltile.version import build


class JobLog(logging.Handler):
    def __init__(self, path: Path, require_hold: Callable[[], None]) -> None:
        super().__init__(logging.WARNING)
        self.path = path
        self.require_hold = require_hold
        self.thread = threading.get_ident()
        self.unwritten = b""
        origin = {"origin": f"nltile {build()} on {socket.gethostname()}"}
        self.setFormatter(
            logging.Formatter("%(asctime)s %(levelname)s (%(origin)s) %(message)s", defaults=origin)
        )

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:  # other threads may drive other jobs
            self.unwritten += f"{self.format(record)}\n".encode(errors="backslashreplace")
            if not is_url(self.path):  # a store cannot append, so it gets everything at the end
                self.flush()

    def flush(self) -> None:
        with suppress(Exception):  # the disk or the store may be what failed
            if self.unwritten and is_url(self.path):
                self.require_hold()
                write_whole(self.path, (read_bytes(self.path) if exists(self.path) else b"") + self.unwritten)
            elif self.unwritten:
                with self.path.open("ab") as file:
                    file.write(self.unwritten)
            self.unwritten = b""


@contextmanager
def logged_to(path: Path, require_hold: Callable[[], None]) -> Iterator[None]:
    handler = JobLog(path, require_hold)
    logger = logging.getLogger("nltile")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        handler.flush()
        handler.close()
