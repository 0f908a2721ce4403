"""Vectors whose lanes each hold two 16-bit integers, so that one instruction does twice the products.

They are kept in float32 arrays, as bits. All their arithmetic is exact, and wraps around.
"""

from typing import Any

from llvmlite import ir

from nltile.kernels.simd import _FLOATS, _INTS, LANES, _instruction, _shuffle, _vector

_SHORTS, _PRODUCTS = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
_ROUNDING = 1.5 * 2**23  # added to a float32, it leaves the nearest integer in the low bits


def _each(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * LANES)


@_instruction(_vector, _vector, _vector)
def pair(builder: Any, first: Any, second: Any) -> Any:
    """Both rounded, modulo 2¹⁶."""
    low, high = (
        builder.bitcast(builder.fadd(value, _each(_FLOATS, _ROUNDING)), _INTS) for value in (first, second)
    )
    both = builder.or_(builder.and_(low, _each(_INTS, 0xFFFF)), builder.shl(high, _each(_INTS, 16)))
    return builder.bitcast(both, _FLOATS)


@_instruction(_vector, _vector)
def first_only(builder: Any, pairs: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(pairs, _INTS), _each(_INTS, 0xFFFF)), _FLOATS)


@_instruction(_vector, _vector, _vector)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.bitcast(builder.sub(builder.bitcast(a, _SHORTS), builder.bitcast(b, _SHORTS)), _FLOATS)


@_instruction(_vector, _vector, _vector, _vector)
def add_dots(builder: Any, a: Any, b: Any, total: Any) -> Any:
    """Each lane's two products, added to the 32-bit integer in `total`."""
    products = builder.mul(*(builder.sext(builder.bitcast(pairs, _SHORTS), _PRODUCTS) for pairs in (a, b)))
    dots = builder.add(*(_shuffle(builder, products, products, range(n, 2 * LANES, 2)) for n in (0, 1)))
    return builder.bitcast(builder.add(dots, builder.bitcast(total, _INTS)), _FLOATS)


@_instruction(_vector, _vector)
def as_floats(builder: Any, total: Any) -> Any:
    return builder.sitofp(builder.bitcast(total, _INTS), _FLOATS)


@_instruction(_vector, _vector, _vector)
def larger_unsigned(builder: Any, *totals: Any) -> Any:
    a, b = (builder.bitcast(total, _INTS) for total in totals)
    return builder.bitcast(builder.select(builder.icmp_unsigned(">", a, b), a, b), _FLOATS)


@_instruction(_vector, _vector)
def halved_unsigned(builder: Any, total: Any) -> Any:
    """As floats. Not every host can convert all 32 bits."""
    return builder.sitofp(builder.lshr(builder.bitcast(total, _INTS), _each(_INTS, 1)), _FLOATS)
