"""Keep the tasks of a driver that has ended from writing. Dask cannot stop a task that is running."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from nltile.errors import RunError
from nltile.images.locations import is_url
from nltile.images.storage import create, discard, names_in, read_bytes, remove, write_whole

STAGING = re.compile(r"\.partial(-[0-9a-f]{32})?")  # a folder that holds files while they are written
LEASE_BYTES = 1024  # with a range, s3fs does not first ask for the size


@dataclass(frozen=True)
class Fence:
    """Lets a write through only while one driver holds the output.

    On a disk, each file is renamed out of a folder that has the driver's token in its name. Once that
    folder is gone the rename fails, however long ago the task began it.

    In a store, the task looks for the token in the lease, and writes only if the key is free. So a task that
    stalls after its look replaces nothing. If the key is taken, it looks again before it replaces the object.
    """

    lease: Path
    token: str

    @contextmanager
    def opened(self, root: Path) -> Iterator[None]:
        """Admit this driver's tasks below a folder, and shut out those of all others."""
        if is_url(root):
            yield
            return
        for name in filter(STAGING.fullmatch, names_in(root)):
            remove(root / name)
        self._staging(root).mkdir(parents=True)
        try:
            yield
        finally:
            discard(self._staging(root))

    def write(self, root: Path, key: str, data: bytes | memoryview) -> None:
        if is_url(root):
            self._require_lease()
            if not create(root / key, data):
                self._require_lease()
                write_whole(root / key, data)
        else:
            write_whole(root / key, data, staging=self._staging(root))

    def _staging(self, root: Path) -> Path:
        return root / f".partial-{self.token}"

    def _require_lease(self) -> None:
        with suppress(FileNotFoundError):
            if self.token.encode() in read_bytes(self.lease, 0, LEASE_BYTES):
                return
        raise RunError("This job's driver no longer holds the output.")
