"""S3, where s3fs's own ways would hide a failure."""

import asyncio
import errno
from contextlib import suppress
from typing import Any

from s3fs import S3FileSystem

from nltile.errors import AbsentOrForbidden
from nltile.images.retries import SILENCE

DELETED_AT_ONCE = 1000  # S3's limit
SLOWEST_UPLOAD = 20_000  # bytes a second


class S3(S3FileSystem):
    # nltile retries by itself. The attempts of s3fs and of botocore would multiply its own.
    retries = 1
    read_timeout = SILENCE

    def _prepare_config_kwargs(self) -> dict[str, Any]:
        return super()._prepare_config_kwargs() | {"retries": {"total_max_attempts": 1}}

    def remove_in_bulk(self, paths: list[str]) -> list[str]:
        """Return the paths that are left to be deleted one by one."""
        for start in range(0, len(paths), DELETED_AT_ONCE):
            places = [path.split("/", 1) for path in paths[start : start + DELETED_AT_ONCE]]
            objects = {"Objects": [{"Key": key} for _, key in places], "Quiet": True}
            try:
                answer = self.call_s3("delete_objects", Bucket=places[0][0], Delete=objects)
            except PermissionError:
                raise
            except OSError:  # older stores demand Content-MD5, which botocore no longer sends
                return paths[start:]
            # S3 answers with success, and lists what it refused inside the answer.
            for refusal in answer.get("Errors", ()):
                passing = refusal.get("Code") in ("InternalError", "SlowDown")
                number = errno.EAGAIN if passing else errno.EACCES
                why = refusal.get("Message") or refusal.get("Code")
                raise OSError(number, f"the store refused to delete {refusal.get('Key')} ({why})")
        return []

    async def _call_s3(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Keys that may not list a whole bucket can be told 'forbidden' of an object that is only absent."""
        # aiohttp limits the wait for an answer, but would wait for ever for a server to take an upload.
        limit = SILENCE + len(options["Body"]) / SLOWEST_UPLOAD if "Body" in options else None
        try:
            return await asyncio.wait_for(super()._call_s3(method, *arguments, **options), limit)
        except TimeoutError as error:  # fsspec would raise another, without words
            raise ConnectionError("the store does not answer") from error
        except PermissionError as error:
            if method not in ("get_object", "head_object") or await self._is_listed(options, error):
                raise
            raise FileNotFoundError(errno.ENOENT, "No such object", options["Key"]) from error

    async def _is_listed(self, request: dict[str, Any], refusal: PermissionError) -> bool:
        bucket, key = request["Bucket"], request["Key"]
        for prefix in (key, f"{key}/"):  # the keys may be good only below a Zarr's name
            with suppress(PermissionError):
                listing = await super()._call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1)
                return any(entry["Key"] == key for entry in listing.get("Contents", ()))
        raise AbsentOrForbidden(f"access to {bucket}/{key} is forbidden") from refusal
