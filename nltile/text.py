"""Text files as people's editors save them."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nltile.errors import InputError, cause


def decoded(data: bytes) -> str:
    """UTF-8, or UTF-16 by its byte-order mark, with any line ending.

    A code page cannot be told, so it fails.
    """
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decoded(path.read_bytes()))
    except UnicodeError:
        raise InputError(f"Cannot read {path}: it must be TOML text, saved as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        hint = "; write Windows paths in single quotes" if "\\" in str(error) or "hex" in str(error) else ""
        form = "" if isinstance(error, OSError) else " as TOML"
        raise InputError(f"Cannot read {path}{form}: {cause(error)}{hint}.") from error


def require_known(path: object, given: Iterable[str], known: list[str]) -> None:
    for key in given:
        if key not in known:
            hint = "".join(
                f"; did you mean {near!r}?" for near in difflib.get_close_matches(key.lower(), known, 1)
            )
            raise InputError(f"{path} has the unknown key {key!r}{hint or '.'}")
