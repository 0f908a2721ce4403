"""Text files as people's editors save them."""

import codecs


def decoded(data: bytes) -> str:
    """UTF-8, or UTF-16 by its byte-order mark, with any line ending. A code page cannot be told, so it fails."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
