# Numba's extension points have no type annotations.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, import-untyped"
"""Load the next key's row while this one is worked on. With many keys, rows are never in the cache."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined

_LINE_BYTES = 64
# Beyond this a row is mostly long arrays, which the processor reads ahead by itself.
_MOST_BYTES = 12 << 10
_FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA = 0, 2, 1


@inlined
def prefetch_next(addresses: Array, position: int, table: Array) -> None:
    if position + 1 < len(addresses) and addresses[position + 1] != addresses[position]:
        for offset in range(0, min(table[-1, 0], _MOST_BYTES), _LINE_BYTES):
            _prefetch(addresses[position + 1] + offset)


def _typer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        hints = [cgutils.int32_t(hint) for hint in (_FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA)]
        operands = [builder.inttoptr(arguments[0], cgutils.voidptr_t), *hints]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)

    return types.void(address), generate


_prefetch = cast(Callable[[int], None], intrinsic(_typer))
