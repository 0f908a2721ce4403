"""Nonlocal restoration of scans too large for memory.

The names below are the public interface. Other submodules may change in any release.
"""

import logging
from typing import TYPE_CHECKING, Any

from nltile.errors import InputError, RunError
from nltile.version import __version__

if TYPE_CHECKING:
    from nltile import graph
    from nltile.api import *

__all__ = [
    "InputError",
    "RunError",
    "Sensing",
    "__version__",
    "deblur",
    "decompose",
    "demosaic",
    "denoise",
    "destripe",
    "graph",
    "inpaint",
    "recover",
    "tomography",
    "upscale",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())  # the program decides what is shown


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `nltile --help` does not wait for Numba and Zarr.
    if name not in __all__:
        raise AttributeError(f"module 'nltile' has no attribute {name!r}")
    import nltile.api
    import nltile.graph

    return nltile.graph if name == "graph" else vars(nltile.api)[name]


def __dir__() -> list[str]:
    return list(__all__)
