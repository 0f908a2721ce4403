"""GeoTIFF's tags, which are carried through as they are but for a change of pixel size."""

from typing import Any

PIXEL_SCALE, TIEPOINTS, MATRIX = "33550", "33922", "34264"  # the placement
KEYS = "34735"
# With the keys' numbers and texts, and GDAL's metadata.
TYPES = {PIXEL_SCALE: "d", TIEPOINTS: "d", MATRIX: "d", KEYS: "H", "34736": "d", "34737": "s", "42112": "s"}
NODATA = 42113
RASTER_TYPE_KEY, PIXEL_IS_POINT = 1025, 2


def resampled(tags: dict[str, Any], zoom: float) -> dict[str, Any]:
    """The tags for `zoom` times the pixels over the same ground."""
    out = dict(tags)
    keys = tags.get(KEYS, [])
    # Coordinates count from the first pixel's corner, or from its centre where pixels are points.
    points = any(
        keys[n] == RASTER_TYPE_KEY and keys[n + 3] == PIXEL_IS_POINT for n in range(4, len(keys) - 3, 4)
    )
    shift = (zoom - 1) / 2 * points
    if PIXEL_SCALE in tags:
        out[PIXEL_SCALE] = [value / zoom if n < 2 else value for n, value in enumerate(tags[PIXEL_SCALE])]
    if TIEPOINTS in tags:
        out[TIEPOINTS] = [
            value * zoom + shift if n % 6 < 2 else value for n, value in enumerate(tags[TIEPOINTS])
        ]
    if MATRIX in tags:
        out[MATRIX] = matrix = [value / zoom if n % 4 < 2 else value for n, value in enumerate(tags[MATRIX])]
        for row in range(0, len(matrix), 4):
            matrix[row + 3] -= (matrix[row] + matrix[row + 1]) * shift
    return out


def cropped(tags: dict[str, Any], top: float, left: float) -> dict[str, Any]:
    out = dict(tags)
    if TIEPOINTS in tags:
        out[TIEPOINTS] = [value - (left, top, 0, 0, 0, 0)[n % 6] for n, value in enumerate(tags[TIEPOINTS])]
    if MATRIX in tags:
        out[MATRIX] = matrix = list(tags[MATRIX])
        for row in range(0, len(matrix), 4):
            matrix[row + 3] += matrix[row] * left + matrix[row + 1] * top
    return out
