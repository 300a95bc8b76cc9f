# Numba's extension points have no type annotations.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, override, import-untyped"
"""Teach Numba to read and write a block's fields as attributes.

In a kernel a block is three pointers: to the key's row, to the shared buffer, and to the block's
first line in the layout's table.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from chasm_stream.compiler.instructions import contiguous_array, structure
from chasm_stream.detector.runtime.fields import Array, Block, Field, Part, leaves, members
from chasm_stream.detector.runtime.layout import TABLE_COLUMNS

AnyBlock = TypeVar("AnyBlock", bound=Block)
_ROW, _SHARED, _TABLE = range(3)


class Handle(types.Type):
    def __init__(self, block: type[Block]) -> None:
        self.block = block
        super().__init__(f"Handle({block.__module__}.{block.__name__})")


@register_model(Handle)
class _HandleModel(models.StructModel):
    def __init__(self, manager: Any, handle: Handle) -> None:
        pointers = [("row", types.voidptr), ("shared", types.voidptr), ("table", types.CPointer(types.int64))]
        super().__init__(manager, handle, pointers)


@infer_getattr
class _HandleAttributes(AttributeTemplate):
    key = Handle

    def generic_resolve(self, handle: Handle, name: str) -> Any:
        member = members(handle.block).get(name)
        return None if member is None else _type_of(member)


def opener(block: type[AnyBlock]) -> Callable[[int, Array, Array], AnyBlock]:
    """A kernel that gives the `block` whose row is at an address."""

    def typer(typing_context: Any, address: Any, shared: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            handle = context.make_helper(builder, signature.return_type)
            handle.row = builder.inttoptr(arguments[0], cgutils.voidptr_t)
            handle.shared = context.make_array(shared)(context, builder, arguments[1]).data
            handle.table = context.make_array(table)(context, builder, arguments[2]).data
            return handle._getvalue()

        return Handle(block)(address, shared, table), generate

    return cast(Callable[[int, Array, Array], AnyBlock], intrinsic(typer))


@imputils.lower_getattr_generic(Handle)
def _get(context: Any, builder: Any, owner: Handle, handle: Any, name: str) -> Any:
    member, line = _lines(owner)[name]
    if isinstance(member, Part):
        row, shared, table = (builder.extract_value(handle, place) for place in (_ROW, _SHARED, _TABLE))
        table = builder.gep(table, [cgutils.intp_t(line * TABLE_COLUMNS)])
        return structure(builder, handle.type, [row if member.per_key else shared, shared, table])
    data = _data(context, builder, member, handle, line)
    shape = [_read_table(builder, handle, line, 1 + axis) for axis in range(len(member.shape))]
    return contiguous_array(context, builder, _type_of(member), data, shape) if shape else builder.load(data)


@imputils.lower_setattr_generic(Handle)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    member, line = _lines(signature.args[0])[name]
    assert isinstance(member, Field)
    number = context.cast(builder, arguments[1], signature.args[1], _type_of(member))
    builder.store(number, _data(context, builder, member, arguments[0], line))


def _type_of(member: Field | Part) -> Any:
    if isinstance(member, Part):
        return Handle(member.block)
    number = numba.from_dtype(member.dtype)
    return types.Array(number, len(member.shape), "C") if member.shape else number


@cache
def _lines(owner: Handle) -> dict[str, tuple[Field | Part, int]]:
    """Each member, and its first line in the block's part of the table."""
    found, line = {}, 0
    for name, member in members(owner.block).items():
        found[name] = member, line
        line += len(list(leaves(member.block))) if isinstance(member, Part) else 1
    return found


def _data(context: Any, builder: Any, field: Field, handle: Any, line: int) -> Any:
    memory = builder.extract_value(handle, _ROW if field.per_key else _SHARED)
    start = builder.gep(memory, [_read_table(builder, handle, line, 0)])
    return builder.bitcast(start, context.get_data_type(numba.from_dtype(field.dtype)).as_pointer())


def _read_table(builder: Any, handle: Any, line: int, column: int) -> Any:
    table = builder.extract_value(handle, _TABLE)
    entry = builder.load(builder.gep(table, [cgutils.intp_t(line * TABLE_COLUMNS + column)]))
    # Knowing that entries never change and aren't negative lets LLVM hoist them and vectorise loops.
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    entry.set_metadata("range", builder.module.add_metadata([ir.IntType(64)(0), ir.IntType(64)(2**31)]))
    return entry
