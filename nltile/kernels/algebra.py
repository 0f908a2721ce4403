"""Products and inverses of small row-major matrices whose sides are whole vectors."""

import numpy as np

from nltile.kernels.compiling import inner
from nltile.kernels.pairs import add_dots
from nltile.kernels.simd import (
    LANES,
    WIDE,
    Vector,
    fma,
    load,
    load_halves,
    splat,
    splat_at,
    splat_lane,
    store,
    transpose,
)

BLOCK = 8  # rows held in registers at once


@inner
def _zeros() -> tuple:
    zero = splat(0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inner
def _load_block(a: np.ndarray, row: int, column: int, scale: Vector) -> tuple:
    n = a.shape[1]
    at = row * n + column
    return (
        load(a, at) * scale,
        load(a, at + n) * scale,
        load(a, at + 2 * n) * scale,
        load(a, at + 3 * n) * scale,
        load(a, at + 4 * n) * scale,
        load(a, at + 5 * n) * scale,
        load(a, at + 6 * n) * scale,
        load(a, at + 7 * n) * scale,
    )


@inner
def _store_block(a: np.ndarray, row: int, column: int, block: tuple) -> None:
    n = a.shape[1]
    at = row * n + column
    store(a, at, block[0])
    store(a, at + n, block[1])
    store(a, at + 2 * n, block[2])
    store(a, at + 3 * n, block[3])
    store(a, at + 4 * n, block[4])
    store(a, at + 5 * n, block[5])
    store(a, at + 6 * n, block[6])
    store(a, at + 7 * n, block[7])


@inner
def _add_product(a: Vector, b: Vector, total: Vector, pairs: bool) -> Vector:
    return add_dots(a, b, total) if pairs else fma(a, b, total)


@inner
def _add_outer(sums: tuple, a: np.ndarray, at: int, row: Vector, pairs: bool) -> tuple:
    """To each of four sums, the row times one of the numbers from `at` on."""
    return (
        _add_product(splat_at(a, at), row, sums[0], pairs),
        _add_product(splat_at(a, at + 1), row, sums[1], pairs),
        _add_product(splat_at(a, at + 2), row, sums[2], pairs),
        _add_product(splat_at(a, at + 3), row, sums[3], pairs),
    )


@inner
def _half_product(sums: tuple, a: np.ndarray, b: np.ndarray, row: int, column: int, pairs: bool) -> tuple:
    for n in range(a.shape[0]):
        sums = _add_outer(sums, a, n * a.shape[1] + row, load(b, n * b.shape[1] + column), pairs)
    return sums


@inner
def _product(start: tuple, a: np.ndarray, b: np.ndarray, row: int, column: int, pairs: bool) -> tuple:
    """One block of start + aᵀ b."""
    upper, lower = start[:4], start[4:]
    if not WIDE:
        upper = _half_product(upper, a, b, row, column, pairs)
        return upper + _half_product(lower, a, b, row + 4, column, pairs)
    for n in range(a.shape[0]):
        at, values = n * a.shape[1] + row, load(b, n * b.shape[1] + column)
        upper, lower = _add_outer(upper, a, at, values, pairs), _add_outer(lower, a, at + 4, values, pairs)
    return upper + lower


@inner
def wide_product(start: tuple, a: np.ndarray, b: np.ndarray, row: int, column: int) -> tuple:
    """Four rows and two vectors of aᵀ b, as a tuple for each vector. `start` is added to every row."""
    left = start[0], start[0], start[0], start[0]
    right = start[1], start[1], start[1], start[1]
    if not WIDE:
        left = _half_product(left, a, b, row, column, False)
        return left, _half_product(right, a, b, row, column + LANES, False)
    for n in range(a.shape[0]):
        at, source = n * a.shape[1] + row, n * b.shape[1] + column
        left = _add_outer(left, a, at, load(b, source), False)
        right = _add_outer(right, a, at, load(b, source + LANES), False)
    return left, right


@inner
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = aᵀ b."""
    for row in range(0, out.shape[0], BLOCK):
        for column in range(0, out.shape[1], LANES):
            _store_block(out, row, column, _product(_zeros(), a, b, row, column, False))


@inner
def gram(pairs: np.ndarray, transposed: np.ndarray, out: np.ndarray) -> None:
    """out = a aᵀ in 32-bit integers, for a matrix of pairs. Blocks above the diagonal are mirrored."""
    rows, columns = pairs.shape
    for row in range(0, rows, LANES):
        for column in range(0, columns, LANES):
            transpose(pairs, row * columns + column, columns, transposed, column * rows + row, rows)
    for row in range(0, rows, BLOCK):
        for column in range(0, row + 1, LANES):
            _store_block(out, row, column, _product(_zeros(), transposed, transposed, row, column, True))
    for row in range(0, rows, LANES):
        for column in range(0, row, LANES):
            transpose(out, row * rows + column, rows, out, column * rows + row, rows)


@inner
def _pivot_rows(a: np.ndarray, first: int) -> tuple:
    n = a.shape[1]
    at = first * n + first
    return (
        load_halves(a, at, at),
        load_halves(a, at + n, at + n),
        load_halves(a, at + 2 * n, at + 2 * n),
        load_halves(a, at + 3 * n, at + 3 * n),
        load_halves(a, at + 4 * n, at + 4 * n),
        load_halves(a, at + 5 * n, at + 5 * n),
        load_halves(a, at + 6 * n, at + 6 * n),
        load_halves(a, at + 7 * n, at + 7 * n),
    )


@inner
def _eliminate(rows: tuple, p: int, identity: np.ndarray, pivots: np.ndarray) -> tuple:
    """Pivot p, whose row is the first. Returns the rows after it, and one to fill the tuple."""
    top = rows[0]
    unit = load(identity, p * identity.shape[1])
    others = splat(1) - unit
    reciprocal = splat(-1) / splat_lane(top, p)
    store(pivots, p * LANES, fma(top, others, unit) * reciprocal)
    top = fma(top, others, splat(0) - unit)
    return (
        fma(splat_lane(rows[1], p) * top, reciprocal, rows[1] * others),
        fma(splat_lane(rows[2], p) * top, reciprocal, rows[2] * others),
        fma(splat_lane(rows[3], p) * top, reciprocal, rows[3] * others),
        fma(splat_lane(rows[4], p) * top, reciprocal, rows[4] * others),
        fma(splat_lane(rows[5], p) * top, reciprocal, rows[5] * others),
        fma(splat_lane(rows[6], p) * top, reciprocal, rows[6] * others),
        fma(splat_lane(rows[7], p) * top, reciprocal, rows[7] * others),
        top,
    )


@inner
def _factor_pivots(a: np.ndarray, first: int, identity: np.ndarray, pivots: np.ndarray) -> None:
    """The steps that eliminate the 8 × 8 block on the diagonal that starts at `first`.

    Row p of `pivots` gets the multiples of row p to add to the other rows, and minus the reciprocal of its
    pivot in lane p. The sweep keeps the block symmetric, so a row can stand in for a column.
    """
    rows = _eliminate(_eliminate(_pivot_rows(a, first), 0, identity, pivots), 1, identity, pivots)
    rows = _eliminate(_eliminate(rows, 2, identity, pivots), 3, identity, pivots)
    rows = _eliminate(_eliminate(rows, 4, identity, pivots), 5, identity, pivots)
    _eliminate(_eliminate(rows, 6, identity, pivots), 7, identity, pivots)


@inner
def _solve_panel(pivots: np.ndarray, panel: np.ndarray, column: int, solved: np.ndarray) -> None:
    """solved = -D⁻¹ panel, by elimination: an explicit D⁻¹ would lose twice the digits."""
    r0, r1, r2, r3, r4, r5, r6, r7 = _load_block(panel, 0, column, splat(-1))
    for p in range(BLOCK):
        # The rows rotate, so that the pivot's row is always the first.
        at = p * LANES
        r0, r1, r2, r3, r4, r5, r6, r7 = (
            fma(splat_at(pivots, at + (p + 1) % BLOCK), r0, r1),
            fma(splat_at(pivots, at + (p + 2) % BLOCK), r0, r2),
            fma(splat_at(pivots, at + (p + 3) % BLOCK), r0, r3),
            fma(splat_at(pivots, at + (p + 4) % BLOCK), r0, r4),
            fma(splat_at(pivots, at + (p + 5) % BLOCK), r0, r5),
            fma(splat_at(pivots, at + (p + 6) % BLOCK), r0, r6),
            fma(splat_at(pivots, at + (p + 7) % BLOCK), r0, r7),
            (splat(0) - splat_at(pivots, at + p)) * r0,
        )
    _store_block(solved, 0, column, (r0, r1, r2, r3, r4, r5, r6, r7))


@inner
def negated_inverse(
    a: np.ndarray, identity: np.ndarray, pivots: np.ndarray, panel: np.ndarray, solved: np.ndarray
) -> None:
    """Replace a positive definite matrix with minus its inverse: the sweep operator, 8 pivots at a time.

    `pivots` (8 × 16), `panel` and `solved` (8 × size) are workspace.
    """
    size = a.shape[0]
    for first in range(0, size, BLOCK):
        _factor_pivots(a, first, identity, pivots)
        for column in range(0, size, LANES):
            others = _other_columns(identity, first, column)
            for row in range(BLOCK):
                at = (first + row) * size + column
                store(panel, row * size + column, load(a, at) * others - load(identity, at))
            _solve_panel(pivots, panel, column, solved)
        for column in range(0, size, LANES):
            others = _other_columns(identity, first, column)
            for row in range(0, size, BLOCK):
                if row == first:
                    block = _load_block(solved, 0, column, splat(-1))
                else:
                    block = _product(_load_block(a, row, column, others), panel, solved, row, column, False)
                _store_block(a, row, column, block)


@inner
def _other_columns(identity: np.ndarray, first: int, column: int) -> Vector:
    """One in each lane, but zero in the block of pivots that starts at `first`."""
    others = splat(1)
    for row in range(first, first + BLOCK):
        others -= load(identity, row * identity.shape[1] + column)
    return others
