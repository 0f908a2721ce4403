"""Vectors whose lanes each hold two 16-bit integers, so that one instruction does twice the products.

They are kept in float32 arrays, as bits. All their arithmetic is exact, and wraps around.
"""

from typing import Any

from llvmlite import ir

from nltile.kernels.instructions import FLOATS, INTS, LANES, VECTOR, instruction, shuffle

_SHORTS, _PRODUCTS = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
_ROUNDING = 1.5 * 2**23  # added to a float32, it leaves the nearest integer in the low bits


def _each(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * LANES)


@instruction(VECTOR, VECTOR, VECTOR)
def pair(builder: Any, first: Any, second: Any) -> Any:
    """Both rounded, modulo 2¹⁶."""
    low, high = (
        builder.bitcast(builder.fadd(value, _each(FLOATS, _ROUNDING)), INTS) for value in (first, second)
    )
    both = builder.or_(builder.and_(low, _each(INTS, 0xFFFF)), builder.shl(high, _each(INTS, 16)))
    return builder.bitcast(both, FLOATS)


@instruction(VECTOR, VECTOR)
def first_only(builder: Any, pairs: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(pairs, INTS), _each(INTS, 0xFFFF)), FLOATS)


@instruction(VECTOR, VECTOR, VECTOR)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.bitcast(builder.sub(builder.bitcast(a, _SHORTS), builder.bitcast(b, _SHORTS)), FLOATS)


@instruction(VECTOR, VECTOR, VECTOR, VECTOR)
def add_dots(builder: Any, a: Any, b: Any, total: Any) -> Any:
    """Each lane's two products, added to the 32-bit integer in `total`."""
    products = builder.mul(*(builder.sext(builder.bitcast(pairs, _SHORTS), _PRODUCTS) for pairs in (a, b)))
    dots = builder.add(*(shuffle(builder, products, products, range(n, 2 * LANES, 2)) for n in (0, 1)))
    return builder.bitcast(builder.add(dots, builder.bitcast(total, INTS)), FLOATS)


@instruction(VECTOR, VECTOR)
def as_floats(builder: Any, total: Any) -> Any:
    return builder.sitofp(builder.bitcast(total, INTS), FLOATS)


@instruction(VECTOR, VECTOR, VECTOR)
def larger_unsigned(builder: Any, *totals: Any) -> Any:
    a, b = (builder.bitcast(total, INTS) for total in totals)
    return builder.bitcast(builder.select(builder.icmp_unsigned(">", a, b), a, b), FLOATS)


@instruction(VECTOR, VECTOR)
def halved_unsigned(builder: Any, total: Any) -> Any:
    """As floats. Not every host can convert all 32 bits."""
    return builder.sitofp(builder.lshr(builder.bitcast(total, INTS), _each(INTS, 1)), FLOATS)
