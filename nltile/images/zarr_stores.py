"""Open Zarr for reading. Each chunk is tried again on its own, and one that is absent can be an error."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from pathlib import Path
from typing import Any

import zarr
from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath, ZipStore

from nltile.errors import AbsentOrForbidden, RunError
from nltile.images.locations import is_s3, is_url, is_web
from nltile.images.remote import store_of
from nltile.images.retries import Attempts

Check = Callable[[str, bool], Awaitable[None]]  # hears each key that was read, and whether it held anything


class CarefulStore(Store):
    """Not a WrapperStore: those hand newer kinds of read straight to the inner store, past `get`."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, inner: Store, check: Check | None = None) -> None:
        super().__init__(read_only=True)
        self.inner = inner
        self.check = check

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        attempts = Attempts(f"{getattr(self.inner, 'path', self.inner)}/{key}")
        while True:
            try:
                data = _cut(await self.inner.get(key, prototype, byte_range), byte_range)
                break
            except AbsentOrForbidden:
                data = None
                break
            except Exception as error:
                await asyncio.sleep(attempts.wait_after(error))
        if self.check:
            await self.check(key, bool(data))
        return data

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.inner.exists(key)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_dir(prefix)

    def list(self) -> AsyncIterator[str]:
        return self.inner.list()


def _cut(data: Any, wanted: Any) -> Any:
    """A web server that knows no ranges answers with the whole object."""
    if data is not None and isinstance(wanted, SuffixByteRequest):
        return data[-wanted.suffix :]
    if data is not None and isinstance(wanted, RangeByteRequest) and len(data) > wanted.end - wanted.start:
        return data[wanted.start : wanted.end]
    return data


def open_read_only(location: str) -> Any:
    """Any other mode would create a mistyped path."""
    if archive := zip_around(location):
        store: Store = sync(ZipStore.open(archive, mode="r"))
        return zarr.open(CarefulStore(store), path=location.removeprefix(archive).strip("/"), mode="r")
    if is_s3(location) or is_web(location):
        system, path = store_of(location, asynchronous=True)
        store = FsspecStore(system, read_only=True, path=path)
    else:
        store = (FsspecStore.from_url if is_url(location) else LocalStore)(location, read_only=True)
    return zarr.open(CarefulStore(store), mode="r")


def zip_around(location: str) -> str | None:
    """The file that a path leads into, as scan.zip/0 does."""
    paths = () if is_url(location) else (Path(location), *Path(location).parents)
    return next((str(path) for path in paths if path.is_file()), None)


def checked(array: zarr.Array, check: Check) -> zarr.Array:
    """The same array, with `check` told of every chunk or shard that is read."""
    store = array.store.inner if isinstance(array.store, CarefulStore) else array.store
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(CarefulStore(store, check), array.path)))


def open_complete(location: str) -> zarr.Array:
    """An array that was written with all its chunks, even blank ones. Zarr would read a lost one as zeros."""

    async def check(key: str, present: bool) -> None:
        if not present:
            raise RunError(f"{location}/{key} is gone.")

    return checked(open_read_only(location), check)
