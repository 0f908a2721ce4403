"""GeoTIFF's tags, which are carried through as they are but for a change of the pixel grid."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from nltile.images.appearance import ORIENTATIONS

PIXEL_SCALE, TIEPOINTS, MATRIX, RPC = "33550", "33922", "34264", "50844"  # the placement
KEYS, KEY_NUMBERS, KEY_TEXTS = "34735", "34736", "34737"  # the coordinate system
METADATA = "42112"  # GDAL's
TYPES = {
    **dict.fromkeys((PIXEL_SCALE, TIEPOINTS, MATRIX), "d"),
    KEYS: "H",
    KEY_NUMBERS: "d",
    KEY_TEXTS: "s",
    METADATA: "s",
    RPC: "d",
}
NODATA = 42113
RASTER_TYPE_KEY, PIXEL_IS_POINT = 1025, 2
SYSTEM_KEYS = (1024, 2048, 3072)  # the kind of model, a geographic system, a projected one

# Places in the tag of rational polynomials, each for rows and then for columns.
RPC_OFFSETS, RPC_SCALES, RPC_NUMERATORS = (2, 3), (7, 8), (12, 52)
RPC_TERMS, RPC_LENGTH = 20, 92
STATISTIC = re.compile(r'[ \t]*<Item\s[^>]*?\bname="STATISTICS_[^>]*?(/>|>[^<]*</Item>)\s*?\n?')


def geo_tags(page: Any) -> dict[str, Any]:
    """Of a tifffile page, without the bands' statistics, which restoring makes stale."""
    tags = {code: _plain(page.tags[int(code)].value) for code in TYPES if int(code) in page.tags}
    metadata = STATISTIC.sub("", str(tags.pop(METADATA, "")))
    if len(tags.get(RPC, ())) != RPC_LENGTH:  # GDAL ignores it too
        tags.pop(RPC, None)
    return tags | ({METADATA: metadata} if "<Item" in metadata else {})


def is_placed(tags: dict[str, Any]) -> bool:
    """Whether they put the image on the ground: by a transform, control points or rational polynomials."""
    return any(tags.get(code) for code in (TIEPOINTS, MATRIX, RPC))


def has_transform(tags: dict[str, Any]) -> bool:
    return MATRIX in tags or _has_scale(tags)


def has_system(tags: dict[str, Any]) -> bool:
    """Whether they name a coordinate system."""
    return any(_keys(tags).get(key) for key in SYSTEM_KEYS)


def with_transform(tags: dict[str, Any], transform: Sequence[float]) -> dict[str, Any]:
    """With (a, b, c, d, e, f), the centre of a pixel is at (a·column + b·row + c, d·column + e·row + f)."""
    a, b, c, d, e, f = transform
    if not _are_points(tags):
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return _with_matrix(tags, [a, b, 0.0, c, d, e, 0.0, f, *[0.0] * 7, 1.0])


def resampled(tags: dict[str, Any], zoom: float, zoom_y: float | None = None) -> dict[str, Any]:
    """The tags for `zoom` times the pixels over the same ground; `zoom_y` if that differs along y."""
    out = dict(tags)
    zooms = (zoom, zoom_y or zoom, 1, 1, 1, 1)
    # Coordinates count from the first pixel's corner, or from its centre where pixels are points.
    shifts = [(each - 1) / 2 * _are_points(tags) for each in zooms]
    if PIXEL_SCALE in tags:
        out[PIXEL_SCALE] = [value / each for value, each in zip(tags[PIXEL_SCALE], zooms, strict=False)]
    if TIEPOINTS in tags:
        out[TIEPOINTS] = [value * zooms[n % 6] + shifts[n % 6] for n, value in enumerate(tags[TIEPOINTS])]
    if MATRIX in tags:
        out[MATRIX] = matrix = [value / zooms[n % 4] for n, value in enumerate(tags[MATRIX])]
        for row in range(0, len(matrix), 4):
            matrix[row + 3] -= matrix[row] * shifts[0] + matrix[row + 1] * shifts[1]
    if RPC in tags:
        out[RPC] = rpc = list(tags[RPC])
        for offset, scale, each in zip(RPC_OFFSETS, RPC_SCALES, (zooms[1], zooms[0]), strict=True):
            rpc[offset] = rpc[offset] * each + (each - 1) / 2  # these always count from the centre
            rpc[scale] *= each
    return out


def cropped(tags: dict[str, Any], top: float, left: float) -> dict[str, Any]:
    out = dict(tags)
    if TIEPOINTS in tags:
        out[TIEPOINTS] = [value - (left, top, 0, 0, 0, 0)[n % 6] for n, value in enumerate(tags[TIEPOINTS])]
    if MATRIX in tags:
        out[MATRIX] = matrix = list(tags[MATRIX])
        for row in range(0, len(matrix), 4):
            matrix[row + 3] += matrix[row] * left + matrix[row + 1] * top
    if RPC in tags:
        out[RPC] = rpc = list(tags[RPC])
        for offset, start in zip(RPC_OFFSETS, (top, left), strict=True):
            rpc[offset] -= start
    return out


def upright(tags: dict[str, Any], orientation: int, height: int, width: int) -> dict[str, Any]:
    """Tags describe the stored pixels, of that height and width. These leave each on its ground."""
    rows_reversed, columns_reversed, transposed = ORIENTATIONS[orientation]
    out = dict(tags)
    if _has_scale(tags):
        (a, e), (column, row, _, x, y, _) = tags[PIXEL_SCALE][:2], tags[TIEPOINTS][:6]
        matrix = [a, 0.0, 0.0, x - a * column, 0.0, -e, 0.0, y + e * row, *[0.0] * 7, 1.0]
        out = {code: value for code, value in tags.items() if code not in (PIXEL_SCALE, TIEPOINTS)}
        out[MATRIX] = matrix
    last = np.array([width, height]) - _are_points(tags)
    reverse = np.array([columns_reversed, rows_reversed])
    order = [1, 0] if transposed else [0, 1]
    if TIEPOINTS in out:
        points = np.reshape(out[TIEPOINTS], (-1, 6)).astype(float)
        points[:, :2] = np.where(reverse, last - points[:, :2], points[:, :2])[:, order]
        out[TIEPOINTS] = points.ravel().tolist()
    if RPC in out:
        out[RPC] = _upright_rpc(out[RPC], orientation, height, width)
    if MATRIX in out:
        rows = np.reshape(out[MATRIX], (4, 4)).astype(float)
        rows[:, 3] += rows[:, :2] @ (last * reverse)
        rows[:, :2] = np.where(reverse, 0 - rows[:, :2], rows[:, :2])[:, order]
        out = _with_matrix(out, rows.ravel().tolist())
    return out


def _upright_rpc(stored: list[float], orientation: int, height: int, width: int) -> list[float]:
    *reverse, transposed = ORIENTATIONS[orientation]
    rpc = np.array(stored, float)
    for axis, size in enumerate((height, width)):
        if reverse[axis]:
            rpc[RPC_OFFSETS[axis]] = size - 1 - rpc[RPC_OFFSETS[axis]]
            rpc[RPC_NUMERATORS[axis] :][:RPC_TERMS] *= -1
    if transposed:  # each numerator is followed by its denominator
        rows, columns = (
            [offset, scale, *range(first, first + 2 * RPC_TERMS)]
            for offset, scale, first in zip(RPC_OFFSETS, RPC_SCALES, RPC_NUMERATORS, strict=True)
        )
        rpc[rows + columns] = rpc[columns + rows]
    return rpc.tolist()


def _with_matrix(tags: dict[str, Any], matrix: list[float]) -> dict[str, Any]:
    """With north up it is written as a scale and a point, which more programs read."""
    out = {code: value for code, value in tags.items() if code not in (PIXEL_SCALE, TIEPOINTS, MATRIX)}
    a, b, _, c, d, e, _, f = matrix[:8]
    if b or d or a < 0 or e > 0:
        return out | {MATRIX: matrix}
    return out | {PIXEL_SCALE: [a, -e, 0.0], TIEPOINTS: [0.0, 0.0, 0.0, c, f, 0.0]}


def _has_scale(tags: dict[str, Any]) -> bool:
    """Without one, tie points are control points."""
    return TIEPOINTS in tags and all(tags.get(PIXEL_SCALE, [0])[:2])


def _keys(tags: dict[str, Any]) -> dict[int, int]:
    keys = tags.get(KEYS, [])
    return dict(zip(keys[4::4], keys[7::4], strict=False))


def _are_points(tags: dict[str, Any]) -> bool:
    return _keys(tags).get(RASTER_TYPE_KEY) == PIXEL_IS_POINT


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else np.ravel(value).tolist()
