"""Open TIFF files, and hear what tifffile has to say of them."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tifffile

from nltile.images.locations import is_url
from nltile.images.storage import open_bytes

# Planes that were never written get a warning of our own.
HARMLESS = re.compile("TiffTag|shaped series|(OME series|MMStack) is missing")
LACKS_PAGES = "ImageJ series metadata specify"  # newer versions of tifffile only warn, and read the rest


def open_tiff(location: str) -> Any:
    return tifffile.TiffFile(open_bytes(location) if is_url(location) else location)


@contextmanager
def reopened(file: Any) -> Iterator[Any]:
    """Its handle. The members of a set are closed between reads, since there may be thousands."""
    handle = file.filehandle
    if not handle.closed:
        yield handle
        return
    handle.open()
    try:
        yield handle
    finally:
        handle.close()


@contextmanager
def complaints() -> Iterator[None]:
    """tifffile logs a broken chain of pages and carries on with fewer. We refuse it."""
    errors: list[str] = []
    thread = threading.get_ident()

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            text = re.sub(r"<[^>]*>\s*", "", record.getMessage())
            is_error = record.levelno >= logging.ERROR or LACKS_PAGES in text
            if record.thread == thread and is_error and not HARMLESS.search(record.getMessage()):
                errors.append(text)

    logger = logging.getLogger("tifffile")
    handler = Collect()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        if errors:
            raise OSError(f"the file is truncated or corrupt ({errors[0]})")
