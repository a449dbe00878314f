"""A number type for numba that holds a BLOCK of cases, which the processor takes side by side.

Code that is written for one case then serves them all, with no loop over the cases.
After a change here, delete numba's caches.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

BLOCK = 32
Lanes = Any
"""It has + - * /, `min` and `max`, with its like or with a number, and the functions below."""
_intrinsic: Any = intrinsic  # Its own annotations count the typing context as an argument.
_MAY_ROUND_OTHERWISE = ("arcp", "contract", "nsz", "reassoc")


class _LanesType(types.Type):
    def __init__(self, number: types.Float) -> None:
        self.number = number
        super().__init__(f"Lanes({number})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        number = manager.lookup(kind.number).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, BLOCK))


@_intrinsic
def lanes(_: Any, array: Any) -> Any:
    """A view of a contiguous array of floats (..., BLOCK), as one of Lanes (...)."""
    kind = types.Array(_LanesType(array.dtype), array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = context.make_array(array)(context, builder, values[0])
        view = context.make_array(kind)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(given.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, given.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, given.strides)[:-1],
            itemsize=BLOCK * array.dtype.bitwidth // 8,
            meminfo=given.meminfo,
        )
        context.nrt.incref(builder, kind, view._getvalue())
        return view._getvalue()

    return (kind(array), generate) if array.layout == "C" else None


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """As vectors of the result's type. A plain number stands for every case."""
    vector, found = context.get_value_type(signature.return_type), []
    for value, kind in zip(values, signature.args, strict=True):
        if isinstance(kind, types.Number):
            number = context.cast(builder, value, kind, signature.return_type.number)
            first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BLOCK)(None))
        found.append(value)
    return found


@_intrinsic
def in_every_case(_: Any, number: Any, like: Any) -> Any:
    """Lanes of the type of those in the array `like`."""
    return like.dtype(number, like), lambda *given: _operands(*given)[0]


@_intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        name = f"llvm.sqrt.v{BLOCK}f{value.number.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return value(value), generate


@_intrinsic
def frexp(_: Any, value: Any) -> Any:
    """Of positive numbers in single precision: a factor from 1 to 2, and the power of 2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, integers = values[0].type, ir.VectorType(ir.IntType(32), BLOCK)
        bits = builder.bitcast(values[0], integers)
        power = builder.sub(builder.lshr(bits, integers(23)), integers(127))
        factor = builder.sub(bits, builder.shl(power, integers(23)))
        parts = builder.bitcast(factor, floats), builder.sitofp(power, floats)
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(value, 2)(value), generate) if value.number == types.float32 else None


def _result_of(first: Any, second: Any) -> Any:
    kinds = {kind for kind in (first, second) if not isinstance(kind, types.Number)}
    return kinds.pop() if [type(kind) for kind in kinds] == [_LanesType] else None


def _define(emit: Callable[..., Any], *functions: Any) -> None:
    """Let these functions take Lanes. `emit(builder, first, second)` writes the instruction."""
    for function in functions:
        type_callable(function)(lambda _: _result_of)
        for kinds in (_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(function, *kinds)(lambda *given: emit(given[1], *_operands(*given)))


_define(partial(ir.IRBuilder.fadd, flags=_MAY_ROUND_OTHERWISE), operator.add, operator.iadd)
_define(partial(ir.IRBuilder.fsub, flags=_MAY_ROUND_OTHERWISE), operator.sub, operator.isub)
_define(partial(ir.IRBuilder.fmul, flags=_MAY_ROUND_OTHERWISE), operator.mul, operator.imul)
_define(partial(ir.IRBuilder.fdiv, flags=_MAY_ROUND_OTHERWISE), operator.truediv, operator.itruediv)
_define(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), min)
_define(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), max)
