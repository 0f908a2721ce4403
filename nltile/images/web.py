"""HTTP, where fsspec would take a busy server's answer to mean that a file is absent."""

from typing import Any

from aiohttp import ClientTimeout
from fsspec.implementations.http import HTTPFileSystem

from nltile.errors import AbsentOrForbidden
from nltile.images.retries import SILENCE

TIMEOUT = ClientTimeout(sock_connect=SILENCE, sock_read=SILENCE)


class Web(HTTPFileSystem):
    def _raise_not_found_for_status(self, response: Any, url: str) -> None:
        _raise_if_absent(response.status, url)
        response.raise_for_status()

    async def _info(self, url: str, **options: Any) -> dict[str, Any]:
        try:
            return await super()._info(url, **options)
        except FileNotFoundError as error:
            reason = error.__cause__ or error
        _raise_if_absent(getattr(reason, "status", 0), url)
        raise reason


def _raise_if_absent(status: int, url: str) -> None:
    if status in (404, 410):
        raise FileNotFoundError(url)
    if status == 403:
        raise AbsentOrForbidden("the server answers 403, Forbidden")
