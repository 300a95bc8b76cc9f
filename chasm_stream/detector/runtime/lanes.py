# Numba's extension points have no type annotations.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, import-untyped"
"""Eight numbers that a kernel adds and multiplies at once, each rounded just as it would be alone.

LLVM vectorises only innermost loops, so it can't keep several running sums in one register by itself.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from chasm_stream.detector.runtime.fields import Array

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def load(array: Array, first: int) -> Array:
    """Load from a contiguous vector of doubles. Nothing checks that it is long enough."""
    return array[first : first + LANES].copy()


def store(array: Array, first: int, lanes: Array) -> None:
    array[first : first + LANES] = lanes


class _Lanes(types.Type):
    pass


_LANES, _DOUBLES = _Lanes("Lanes"), types.Array(types.float64, 1, "C")
register_model(_Lanes)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _VECTOR))
type_callable(load)(lambda _: lambda array, first: _LANES if array == _DOUBLES else None)
type_callable(store)(lambda _: lambda array, first, lanes: types.none if array == _DOUBLES else None)


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, *arguments), align=8)


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, *arguments[:2]), align=8)
    return context.get_dummy_value()


def _address(context: Any, builder: Any, array: Any, first: Any) -> Any:
    data = context.make_array(_DOUBLES)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


def _define(operation: Any, instruction: str) -> None:
    """Define an operation between two sets of lanes, or between a number and a set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if signature.args[0] != _LANES:
            number, left = context.cast(builder, left, signature.args[0], types.float64), _VECTOR(None)
            for lane in range(LANES):
                left = builder.insert_element(left, number, ir.IntType(32)(lane))
        return getattr(builder, instruction)(left, right)

    type_callable(operation)(lambda _: lambda left, right: _LANES if right == _LANES else None)
    lower_builtin(operation, _Lanes, _Lanes)(generate)
    lower_builtin(operation, types.Float, _Lanes)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
