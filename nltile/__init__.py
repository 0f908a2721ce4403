"""Nonlocal restoration of scans too large for memory.

The names below are the public interface. Submodules may change in any release.
"""

from typing import TYPE_CHECKING, Any

from nltile.errors import InputError, RunError
from nltile.version import __version__

if TYPE_CHECKING:
    from nltile.api import deblur, demosaic, denoise, inpaint, upscale

__all__ = ["InputError", "RunError", "__version__", "deblur", "demosaic", "denoise", "inpaint", "upscale"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `nltile --help` does not wait for Numba and Zarr.
    if name not in __all__:
        raise AttributeError(f"module 'nltile' has no attribute {name!r}")
    from nltile import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)
