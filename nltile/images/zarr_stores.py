"""Open Zarr for reading, with each chunk tried again on its own if the store stumbles."""

import asyncio
from typing import Any

import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from nltile.images import locations


class RetryingStore(WrapperStore):
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        for wait in locations.waits():
            try:
                return _cut(await self._store.get(key, prototype, byte_range), byte_range)
            except Exception as error:
                if not locations.is_transient(error):
                    raise
            await asyncio.sleep(wait)
        return _cut(await self._store.get(key, prototype, byte_range), byte_range)


def _cut(data: Any, wanted: Any) -> Any:
    """A web server that knows no ranges answers with the whole object."""
    if data is not None and isinstance(wanted, SuffixByteRequest):
        return data[-wanted.suffix :]
    if data is not None and isinstance(wanted, RangeByteRequest) and len(data) > wanted.end - wanted.start:
        return data[wanted.start : wanted.end]
    return data


def open_read_only(location: str) -> Any:
    """Any other mode would create a mistyped path."""
    store = (
        FsspecStore.from_url(location, read_only=True)
        if locations.is_url(location)
        else LocalStore(location, read_only=True)
    )
    return zarr.open(RetryingStore(store), mode="r")
