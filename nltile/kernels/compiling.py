"""Compile options and the kernel cache, in one place."""

import hashlib
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock, SoftFileLock, Timeout

Function = TypeVar("Function", bound=Callable[..., Any])

# No parallel=True: it aborts or hangs under Dask's threads. No fastmath: a pixel's arithmetic must not
# depend on where it falls in a vector, or a tile would differ from the whole image.
# No reference counting: kernels allocate nothing, and the counts would be atomic operations in inner loops.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
LONGEST_WAIT = 120  # seconds, for another process's compiling


@cache
def cache_folder() -> Path | None:
    """A writable folder for this host and this source, or None to compile in memory.

    Numba does not notice a change in a function that a cached one calls, hence the digest.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "nltile", socket.gethostname(), digest.hexdigest()[:16])
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def is_cold() -> bool:
    folder = cache_folder()
    return folder is None or not any(folder.rglob("*.nbc"))


def inner(function: Function) -> Function:
    """A part of a kernel, compiled into its callers."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def kernel(function: Function) -> Function:
    """A loop called from Python: compiled on first use, once per host."""
    dispatcher = numba.njit(function, **OPTIONS)
    folder = cache_folder()
    if folder is None or numba.config.DISABLE_JIT:
        return dispatcher
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    compile_or_load = dispatcher.compile

    def one_process_at_a_time(signature: Any) -> Any:
        # Numba's cache index has no lock. With one, a worker compiles and the others load its result.
        with _locked(folder, function.__name__):
            return compile_or_load(signature)

    dispatcher.compile = one_process_at_a_time
    return dispatcher


@contextmanager
def _locked(folder: Path, name: str) -> Iterator[None]:
    """Without `flock`, the lock is a file that exists or not, which a holder that dies leaves behind."""
    lock = FileLock(folder / f"{name}.lock") if _has_flock(folder) else SoftFileLock(folder / f"{name}.held")
    with ExitStack() as stack:
        try:
            stack.enter_context(lock.acquire(timeout=LONGEST_WAIT))
        except Timeout:
            Path(lock.lock_file).unlink(missing_ok=True)
        yield


@cache
def _has_flock(folder: Path) -> bool:
    """Lustre and NFS often refuse it, with an error that filelock can take for a lock that is held."""
    try:
        import fcntl

        with (folder / "flock").open("a+") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True
