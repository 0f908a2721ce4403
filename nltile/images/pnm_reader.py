"""PBM, PGM and PPM. Pillow reads the header; it would rescale deep samples, and cut a PPM's to 8 bits."""

import re

import numpy as np
from PIL.PpmImagePlugin import PpmImageFile

from nltile.images.found import Found, single
from nltile.images.limits import require_decodable
from nltile.images.locations import place
from nltile.images.photo_reader import described
from nltile.images.planes import Planes
from nltile.images.storage import open_bytes, read_bytes
from nltile.tiling.box import Box


@single
def find(location: str) -> Found:
    with open_bytes(location) as file:
        picture = PpmImageFile(file)
        shape = (picture.height, picture.width, 3)[: 2 + (picture.mode == "RGB")]
        decoder, _, start, details = picture.tile[0]
        highest = details[-1] if isinstance(details, tuple) else {"I;16B": 65535}.get(str(details), 255)
        if picture.mode == "1" or decoder == "ppm_plain" or highest < 255:
            require_decodable(location, 8 * int(np.prod(shape, dtype=float)), "this kind of PNM")
            if picture.mode == "1" or highest <= 255:
                return described(np.asarray(picture), {})
            file.seek(start)
            words = re.sub(rb"#.*", b"", file.read()).split()[: np.prod(shape)]
            return described(np.array(words).astype(np.uint16).reshape(shape), {})
        stored = np.dtype(">u2" if highest > 255 else "u1")
        row_bytes = int(np.prod(shape[1:])) * stored.itemsize
        if file.seek(0, 2) < start + shape[0] * row_bytes:
            raise OSError("the file is truncated")
    path = place(location)

    def read(_: tuple[int, ...], box: Box) -> np.ndarray:
        data = read_bytes(path, start + box.top * row_bytes, start + box.bottom * row_bytes)
        return np.frombuffer(data, stored).reshape(-1, *shape[1:])[:, box.left : box.right]

    return described(Planes(shape, stored.newbyteorder("="), read, interleaved=len(shape) > 2), {})
