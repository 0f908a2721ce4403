"""JPEG 2000."""

import io

import imagecodecs
from PIL import Jpeg2KImagePlugin

from nltile.images.found import Found, single
from nltile.images.limits import require_decodable
from nltile.images.photo_reader import described
from nltile.images.storage import open_bytes


@single
def find(location: str) -> Found:
    with open_bytes(location) as file:
        data = file.read()
    picture = Jpeg2KImagePlugin.Jpeg2KImageFile(io.BytesIO(data))
    # The decoder holds 32 bits a sample.
    require_decodable(location, 4 * picture.width * picture.height * len(picture.getbands()), "a JPEG 2000")
    return described(location, imagecodecs.jpeg2k_decode(data), picture.info, cmyk=picture.mode == "CMYK")
