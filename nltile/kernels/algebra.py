"""Products and inverses of small row-major matrices whose sides are whole vectors."""

import numpy as np

from nltile.kernels.compiling import inner
from nltile.kernels.simd import LANES, WIDE, Vector, fma, load, load_halves, splat, splat_at, store, transpose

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
def _multiply_half(start: tuple, a: np.ndarray, b: np.ndarray, row: int, column: int) -> tuple:
    s0, s1, s2, s3 = start
    for n in range(a.shape[0]):
        v = load(b, n * b.shape[1] + column)
        at = n * a.shape[1] + row
        s0, s1 = fma(splat_at(a, at), v, s0), fma(splat_at(a, at + 1), v, s1)
        s2, s3 = fma(splat_at(a, at + 2), v, s2), fma(splat_at(a, at + 3), v, s3)
    return s0, s1, s2, s3


@inner
def _multiply_block(
    start: tuple, a: np.ndarray, b: np.ndarray, row: int, column: int, out: np.ndarray
) -> None:
    """One block of out = start + aᵀ b."""
    if not WIDE:
        upper = _multiply_half(start[:4], a, b, row, column)
        lower = _multiply_half(start[4:], a, b, row + 4, column)
        _store_block(out, row, column, upper + lower)
        return
    s0, s1, s2, s3, s4, s5, s6, s7 = start
    for n in range(a.shape[0]):
        v = load(b, n * b.shape[1] + column)
        at = n * a.shape[1] + row
        s0, s1 = fma(splat_at(a, at), v, s0), fma(splat_at(a, at + 1), v, s1)
        s2, s3 = fma(splat_at(a, at + 2), v, s2), fma(splat_at(a, at + 3), v, s3)
        s4, s5 = fma(splat_at(a, at + 4), v, s4), fma(splat_at(a, at + 5), v, s5)
        s6, s7 = fma(splat_at(a, at + 6), v, s6), fma(splat_at(a, at + 7), v, s7)
    _store_block(out, row, column, (s0, s1, s2, s3, s4, s5, s6, s7))


@inner
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = aᵀ b."""
    for row in range(0, out.shape[0], BLOCK):
        for column in range(0, out.shape[1], LANES):
            _multiply_block(_zeros(), a, b, row, column, out)


@inner
def gram(a: np.ndarray, transposed: np.ndarray, out: np.ndarray) -> None:
    """out = a aᵀ. Blocks above the diagonal are mirrored, not computed."""
    rows, columns = a.shape
    for row in range(0, rows, LANES):
        for column in range(0, columns, LANES):
            transpose(a, row * columns + column, columns, transposed, column * rows + row, rows)
    for row in range(0, rows, BLOCK):
        for column in range(0, row + 1, LANES):
            _multiply_block(_zeros(), transposed, transposed, row, column, out)
    for row in range(0, rows, LANES):
        for column in range(0, row, LANES):
            transpose(out, row * rows + column, rows, out, column * rows + row, rows)


@inner
def _factor_pivots(identity: np.ndarray, pivots: np.ndarray) -> None:
    """Turn an 8 × 8 block into the steps that eliminate it.

    Row p becomes the multiples of row p to add to the other rows, and holds minus the reciprocal of its
    pivot in lane p. The sweep keeps the block symmetric, so a row can stand in for a column.
    """
    for p in range(BLOCK):
        unit = load(identity, p * identity.shape[1])
        others = splat(1) - unit
        reciprocal = splat(-1) / splat_at(pivots, p * LANES + p)
        step = fma(load(pivots, p * LANES), others, unit) * reciprocal
        store(pivots, p * LANES, step)
        for row in range(p + 1, BLOCK):
            at = row * LANES
            new = fma(splat_at(pivots, at + p), step * (others - unit), load(pivots, at) * others)
            store(pivots, at, new)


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
        for row in range(BLOCK):
            at = (first + row) * size + first
            store(pivots, row * LANES, load_halves(a, at, at))
        _factor_pivots(identity, pivots)
        for column in range(0, size, LANES):
            others = _other_columns(identity, first, column)
            for row in range(BLOCK):
                at = (first + row) * size + column
                store(panel, row * size + column, load(a, at) * others - load(identity, at))
                store(a, at, splat(0))
            _solve_panel(pivots, panel, column, solved)
        for column in range(0, size, LANES):
            others = _other_columns(identity, first, column)
            for row in range(0, size, BLOCK):
                _multiply_block(_load_block(a, row, column, others), panel, solved, row, column, a)


@inner
def _other_columns(identity: np.ndarray, first: int, column: int) -> Vector:
    """One in each lane, but zero in the block of pivots that starts at `first`."""
    others = splat(1)
    for row in range(first, first + BLOCK):
        others -= load(identity, row * identity.shape[1] + column)
    return others
