"""Small files beside an image that place it on the ground."""

from nltile.images.found import Found


def with_sidecars(location: str, found: Found) -> Found:
    return found
