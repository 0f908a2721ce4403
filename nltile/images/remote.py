"""The library behind a URL, and its objects as files."""

import io
import os
from typing import Any

from nltile.errors import InputError
from nltile.images.locations import is_s3, is_web
from nltile.images.retries import retrying

ANONYMOUS = "NLTILE_ANONYMOUS"  # the public buckets, with commas between them
SMALL_READ = 1 << 12
FURTHEST_AHEAD = 1 << 23
LARGEST_WITHOUT_RANGES = 1 << 23  # every worker has to fetch all of such a file


def store_of(location: object, *, asynchronous: bool = False) -> tuple[Any, str]:
    """An fsspec file system, and the path in it.

    Use only its calls on single objects, `ls` and `find`: the others read `*`, `?` and `[ ]` as patterns.
    """
    url = str(location)
    # Other processes write there, so nothing that was listed may be remembered.
    options: dict[str, Any] = {"use_listings_cache": False} | ({"asynchronous": True} if asynchronous else {})
    try:
        if is_web(url):
            from nltile.images.web import TIMEOUT, Web

            return Web(client_kwargs={"timeout": TIMEOUT}, **options), url
        if is_s3(url):
            from nltile.images.s3 import S3

            path = url.partition("://")[2]
            public = path.partition("/")[0] in os.environ.get(ANONYMOUS, "").replace(",", " ").split()
            return S3(**options, **({"anon": True} if public else {})), path
        from fsspec.core import url_to_fs

        return url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        advice = "S3 needs nltile's extra 's3': pip install '.[s3]'" if is_s3(url) else str(error).rstrip(".")
        raise InputError(f"Cannot reach {url}: {advice}.") from error


def open_remote(location: object) -> Any:
    store, path = store_of(location)
    file = retrying(location, lambda: store.open(path, "rb", cache_type="none"))
    # A web server that gives no size, or says that it takes no ranges, can only be streamed.
    return file if type(file).__name__ == "HTTPStreamFile" else RemoteFile(file)


class RemoteFile(io.RawIOBase):
    """Fetches what is asked for. Only small reads look ahead, and further while they follow one another."""

    def __init__(self, file: Any) -> None:
        self.file, self.path, self.size = file, file.path, file.size
        self.position = 0
        self.held, self.held_from = b"", 0
        self.fetched_to = -1
        self.ahead = SMALL_READ

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.size}[whence]
        return self.position

    def read(self, size: int | None = -1) -> bytes:
        start = self.position
        stop = self.size if size is None or size < 0 else min(start + size, self.size)
        data = self.held[start - self.held_from : stop - self.held_from] if start >= self.held_from else b""
        if (first := start + len(data)) < stop:
            self.ahead = min(2 * self.ahead, FURTHEST_AHEAD) if first == self.fetched_to else SMALL_READ
            small = stop - start < SMALL_READ
            self.fetched_to = min(first + self.ahead, self.size) if small else stop
            fetched = retrying(self.path, lambda: self._fetch(first, self.fetched_to))
            if small and len(self.held) < self.size:
                self.held, self.held_from = fetched, first
            data += fetched[: stop - first]
        self.position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def _fetch(self, start: int, stop: int) -> bytes:
        self.file.seek(start)
        try:
            return self.file.read(stop - start)
        except ValueError:  # a web server that takes no ranges
            if not start or self.size > LARGEST_WITHOUT_RANGES:
                raise
        self.held, self.held_from = self._fetch(0, self.size), 0
        return self.held[start:stop]
