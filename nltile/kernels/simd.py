"""A value of 16 float32 lanes for Numba, which LLVM maps onto the vector registers that the host has.

Memory is addressed as a contiguous array and a flat index. Nothing is bounds-checked: callers allocate
with `buffer`, which leaves slack for the last vector.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, overload

from nltile.kernels.instructions import (
    ARRAY,
    FLOAT,
    FLOATS,
    INDEX,
    INT,
    INTS,
    LANES,
    SCALAR,
    VECTOR,
    instruction,
    pointer,
    shuffle,
    spread,
)

Vector: TypeAlias = Any  # exists only inside compiled code

_HALF, _QUARTER = ir.VectorType(FLOAT, LANES // 2), ir.VectorType(FLOAT, LANES // 4)


def _has_wide_registers() -> bool:
    if config.CPU_NAME is None and config.CPU_FEATURES is None:
        return "+avx512f" in get_host_cpu_features()
    return "+avx512f" in (config.CPU_FEATURES or "")


# Whether registers hold 32 vectors. Others hold 8 at most, so loops then keep half as many sums in flight.
WIDE = _has_wide_registers()
# Lanes to a register. A loop that keeps only this many of each result has 16 registers or more to work in.
REGISTER = LANES if WIDE else LANES // 2


# Freeing one large block tells glibc to keep freed memory of that size. Otherwise it hands a small image's
# planes back to the system after every call, and faulting them in again costs a fifth of the time.
np.empty(31 << 20, np.uint8)


def buffer(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line and may be overrun by two vectors."""
    size = math.prod(shape)
    memory = np.zeros(size + 3 * LANES, np.float32)
    start = -(memory.ctypes.data // 4) % LANES
    return memory[start : start + size].reshape(shape)


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def row_stride(width: int) -> int:
    """An odd number of vectors, so that the rows of a patch do not compete for one cache set."""
    return whole_vectors(width) | LANES


def _places(builder: Any, data: Any, at: Any, offsets: Any, offsets_at: Any) -> Iterator[Any]:
    data = builder.gep(data, [at])
    offsets = builder.gep(offsets, [offsets_at])
    for n in range(LANES):
        yield builder.gep(builder.gep(data, [INT(n)]), [builder.load(builder.gep(offsets, [INT(n)]))])


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(FLOATS, [FLOATS] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v16f32"), values
    )


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduce(builder: Any, value: Any, combine: Callable[..., Any]) -> Any:
    for distance in (8, 4, 2, 1):
        value = combine(builder, value, shuffle(builder, value, value, (n ^ distance for n in range(LANES))))
    return builder.extract_element(value, INT(0))


@instruction(VECTOR, ARRAY, INDEX)
def load(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(pointer(builder, data, at), align=4)


@instruction(types.void, ARRAY, INDEX, VECTOR)
def store(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, pointer(builder, data, at), align=4)


@instruction(types.void, ARRAY, INDEX, VECTOR)
def store_register(builder: Any, data: Any, at: Any, value: Any) -> None:
    """Only the first REGISTER lanes. The compiler drops all that went into the others."""
    kept = shuffle(builder, value, value, range(REGISTER))
    builder.store(kept, pointer(builder, data, at, kept.type), align=4)


@instruction(VECTOR, VECTOR, VECTOR)
def shift_in(builder: Any, before: Any, after: Any) -> Any:
    """The last 16 lanes of `before` followed by the first register of `after`."""
    return shuffle(builder, before, after, range(REGISTER, REGISTER + LANES))


@instruction(types.void, ARRAY, INDEX)
def prefetch(builder: Any, data: Any, at: Any) -> None:
    """Ask for a cache line that will soon be needed. It may lie outside the array."""
    place = pointer(builder, data, at, ir.IntType(8))
    signature = ir.FunctionType(ir.VoidType(), [place.type, INT, INT, INT])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [place, INT(0), INT(3), INT(1)])  # to read, into every level, as data


@instruction(VECTOR, VECTOR, VECTOR)
def run_between(builder: Any, before: Any, after: Any) -> Any:
    """Of two runs of consecutive numbers that start two apart, the one between. It saves a load."""
    return shuffle(builder, before, after, (n + 1 if n % 4 < 2 else LANES + n - 1 for n in range(LANES)))


@instruction(VECTOR, ARRAY, INDEX, INDEX)
def load_halves(builder: Any, data: Any, low: Any, high: Any) -> Any:
    """Eight lanes from each of two places."""
    halves = [builder.load(pointer(builder, data, at, _HALF), align=4) for at in (low, high)]
    return shuffle(builder, halves[0], halves[1], range(LANES))


@instruction(VECTOR, ARRAY, INDEX, INDEX, INDEX, INDEX)
def load_quarters(builder: Any, data: Any, *places: Any) -> Any:
    """Four lanes from each of four places."""
    quarters = [builder.load(pointer(builder, data, at, _QUARTER), align=4) for at in places]
    halves = [shuffle(builder, quarters[n], quarters[n + 1], range(LANES // 2)) for n in (0, 2)]
    return shuffle(builder, halves[0], halves[1], range(LANES))


def _add_runs(builder: Any, data: Any, *places_and_value: Any) -> None:
    """Add an equal share of the lanes to each of the places."""
    *places, value = places_and_value
    length = LANES // len(places)
    for n, at in enumerate(places):
        place = pointer(builder, data, at, ir.VectorType(FLOAT, length))
        run = shuffle(builder, value, value, range(n * length, (n + 1) * length))
        builder.store(builder.fadd(builder.load(place, align=4), run), place, align=4)


add_halves = instruction(types.void, ARRAY, *[INDEX] * 2, VECTOR)(_add_runs)
add_quarters = instruction(types.void, ARRAY, *[INDEX] * 4, VECTOR)(_add_runs)


@instruction(VECTOR, ARRAY, INDEX, ARRAY, INDEX)
def gather(builder: Any, data: Any, at: Any, offsets: Any, offsets_at: Any) -> Any:
    """Lane n is data[at + n + offsets[offsets_at + n]]. Scalar loads beat most hosts' gather instruction."""
    value = ir.Constant(FLOATS, None)
    for n, place in enumerate(_places(builder, data, at, offsets, offsets_at)):
        value = builder.insert_element(value, builder.load(place), INT(n))
    return value


@instruction(types.void, ARRAY, INDEX, ARRAY, INDEX, VECTOR)
def scatter_add(builder: Any, data: Any, at: Any, offsets: Any, offsets_at: Any, value: Any) -> None:
    """The adjoint of `gather`."""
    for n, place in enumerate(_places(builder, data, at, offsets, offsets_at)):
        builder.store(builder.fadd(builder.load(place), builder.extract_element(value, INT(n))), place)


@instruction(VECTOR, SCALAR)
def splat(builder: Any, value: Any) -> Any:
    return spread(builder, value)


@instruction(VECTOR, ARRAY, INDEX)
def splat_at(builder: Any, data: Any, at: Any) -> Any:
    return spread(builder, builder.load(builder.gep(data, [at])))


@instruction(VECTOR, VECTOR, VECTOR, VECTOR)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the host can."""
    return _llvm(builder, "fmuladd", a, b, c)


@instruction(VECTOR, VECTOR)
def sqrt(builder: Any, value: Any) -> Any:
    return _llvm(builder, "sqrt", value)


minimum = instruction(VECTOR, VECTOR, VECTOR)(_smaller)
maximum = instruction(VECTOR, VECTOR, VECTOR)(_larger)


@instruction(VECTOR, VECTOR)
def positive(builder: Any, value: Any) -> Any:
    """One in the lanes that are above zero, and zero in the others."""
    zero, one = (ir.Constant(FLOATS, [number] * LANES) for number in (0.0, 1.0))
    return builder.select(builder.fcmp_ordered(">", value, zero), one, zero)


@instruction(SCALAR, VECTOR)
def lane_sum(builder: Any, value: Any) -> Any:
    return _reduce(builder, value, ir.IRBuilder.fadd)


@instruction(VECTOR, ARRAY, INDEX)
def lane_sums(builder: Any, data: Any, at: Any) -> Any:
    """Lane n is the sum of the nth of 16 consecutive vectors."""
    first = builder.gep(data, [at])
    rows = [builder.load(pointer(builder, first, INT(n * LANES)), align=4) for n in range(LANES)]
    while len(rows) > 1:
        rows = [
            builder.fadd(*(shuffle(builder, a, b, range(odd, 2 * LANES, 2)) for odd in (0, 1)))
            for a, b in zip(rows[::2], rows[1::2], strict=True)
        ]
    return rows[0]


@instruction(SCALAR, VECTOR)
def lane_min(builder: Any, value: Any) -> Any:
    return _reduce(builder, value, _smaller)


@instruction(SCALAR, VECTOR)
def lane_max(builder: Any, value: Any) -> Any:
    return _reduce(builder, value, _larger)


@instruction(types.int64, VECTOR, VECTOR)
def at_most(builder: Any, a: Any, b: Any) -> Any:
    """An integer with bit n set where lane n of a is at most lane n of b."""
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(LANES)), ir.IntType(64))


@instruction(types.int64, types.int64)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@instruction(types.int64, types.int64)
def first_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(1))


@instruction(VECTOR, VECTOR, types.int32, types.int32, types.int32)
def tag(builder: Any, value: Any, mask: Any, first: Any, step: Any) -> Any:
    """Overwrite the low bits `mask` of lane n with first + n * step.

    Positive values keep their order to that precision, no two are equal, and each says where it is from.
    """
    steps = builder.mul(ir.Constant(INTS, list(range(LANES))), spread(builder, step))
    kept = builder.and_(builder.bitcast(value, INTS), spread(builder, builder.not_(mask)))
    return builder.bitcast(builder.or_(kept, builder.add(steps, spread(builder, first))), FLOATS)


@instruction(types.void, ARRAY, INDEX, INDEX, ARRAY, INDEX, INDEX)
def transpose(
    builder: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, target_stride: Any
) -> None:
    """Copy a 16 × 16 block, transposed: each bit of a row's number trades places with that of a lane's."""

    def row(data: Any, start: Any, step: Any, n: int) -> Any:
        return pointer(builder, data, builder.add(start, builder.mul(step, step.type(n))))

    rows = [builder.load(row(source, at, stride, n), align=4) for n in range(LANES)]
    for bit in (8, 4, 2, 1):
        low = [n ^ bit ^ LANES if n & bit else n for n in range(LANES)]
        high = [n ^ bit if n < LANES else n | bit for n in low]
        for n in (n for n in range(LANES) if not n & bit):
            a, b = rows[n], rows[n + bit]
            rows[n], rows[n + bit] = shuffle(builder, a, b, low), shuffle(builder, a, b, high)
    for n, value in enumerate(rows):
        builder.store(value, row(target, to, target_stride, n), align=4)


@intrinsic
def splat_each(context: Any, values: Any) -> Any:
    """A tuple of vectors from a tuple of float32 numbers."""
    result = types.UniTuple(VECTOR, len(values))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [spread(builder, value) for value in cgutils.unpack_tuple(builder, arguments[0])]
        return context.make_tuple(builder, result, vectors)

    return result(values), generate


@instruction(VECTOR, VECTOR, types.int32)
def splat_lane(builder: Any, value: Any, number: Any) -> Any:
    return spread(builder, builder.extract_element(value, number))


@intrinsic
def slide(context: Any, before: Any, after: Any, like: Any) -> Any:
    """The last len(like) runs of 16 consecutive lanes in two vectors laid end to end."""
    result = types.UniTuple(VECTOR, len(like))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = range(LANES + 1 - len(like), LANES + 1)
        vectors = [shuffle(builder, arguments[0], arguments[1], range(n, n + LANES)) for n in starts]
        return context.make_tuple(builder, result, vectors)

    return result(before, after, like), generate


def _overload(name: str, *operators: Callable[..., Any]) -> None:
    apply = instruction(VECTOR, VECTOR, VECTOR)(lambda builder, a, b: getattr(builder, name)(a, b))

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba compares it with the lambda's)
        return (lambda a, b: apply(a, b)) if a == b == VECTOR else None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(choose)


_overload("fadd", operator.add, operator.iadd)
_overload("fsub", operator.sub, operator.isub)
_overload("fmul", operator.mul, operator.imul)
_overload("fdiv", operator.truediv)
