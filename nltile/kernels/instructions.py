"""The vector's type in Numba and LLVM, and the way to define an instruction on it."""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
FLOAT, INT = ir.FloatType(), ir.IntType(32)
FLOATS, INTS = ir.VectorType(FLOAT, LANES), ir.VectorType(INT, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("nltile.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


VECTOR, INDEX, SCALAR = _VectorType(), types.intp, types.float32
ARRAY = object()  # in a signature: any contiguous array, passed on as a pointer


def instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function that kernels can call."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            for n, (wanted, given) in enumerate(zip(parameters, signature.args[0], strict=True)):
                if wanted is ARRAY:
                    values[n] = context.make_array(given)(context, builder, values[n]).data
                else:
                    values[n] = context.cast(builder, values[n], given, wanted)
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else value

        def resolve(context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types(arguments)), generate

        resolve.__name__, resolve.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(resolve)

    return define


def pointer(builder: Any, data: Any, at: Any, kind: Any = FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [at]), kind.as_pointer())


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(order)), order))


def spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, INT(0))
    return shuffle(builder, first, first, [0] * LANES)
