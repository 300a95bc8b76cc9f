# Numba's extension points have no type annotations.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, override, import-untyped"
"""Teach Numba to read and write a block's fields as attributes.

In a kernel a block is three pointers: to the key's row, to the shared buffer, and to the block's
first line in the layout's table.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model
from numba.np.arrayobj import populate_array

from chasm_stream.detector.runtime.fields import Array, Block, Field, Part, leaves, members
from chasm_stream.detector.runtime.layout import TABLE_COLUMNS

AnyBlock = TypeVar("AnyBlock", bound=Block)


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
def _get(context: Any, builder: Any, owner: Handle, value: Any, name: str) -> Any:
    member, handle = _locate(context, builder, owner, value, name)
    if isinstance(member, Part):
        if not member.per_key:
            handle.row = handle.shared
        return handle._getvalue()
    data = _data(context, builder, member, handle)
    if not member.shape:
        return builder.load(data)
    array = context.make_array(_type_of(member))(context, builder)
    shape = [_read_table(builder, handle, 1 + axis) for axis in range(len(member.shape))]
    strides = [cgutils.intp_t(member.dtype.itemsize)]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@imputils.lower_setattr_generic(Handle)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    member, handle = _locate(context, builder, signature.args[0], arguments[0], name)
    assert isinstance(member, Field)
    number = context.cast(builder, arguments[1], signature.args[1], _type_of(member))
    builder.store(number, _data(context, builder, member, handle))


def _type_of(member: Field | Part) -> Any:
    if isinstance(member, Part):
        return Handle(member.block)
    number = numba.from_dtype(member.dtype)
    return types.Array(number, len(member.shape), "C") if member.shape else number


def _locate(context: Any, builder: Any, owner: Handle, value: Any, name: str) -> tuple[Field | Part, Any]:
    """The member called `name`, and a handle whose table starts at that member's line."""
    line = 0
    for other, member in members(owner.block).items():
        if other == name:
            break
        line += len(list(leaves(member.block))) if isinstance(member, Part) else 1
    handle = context.make_helper(builder, owner, value)
    handle.table = builder.gep(handle.table, [cgutils.intp_t(line * TABLE_COLUMNS)])
    return member, handle


def _data(context: Any, builder: Any, field: Field, handle: Any) -> Any:
    start = builder.gep(handle.row if field.per_key else handle.shared, [_read_table(builder, handle, 0)])
    return builder.bitcast(start, context.get_data_type(numba.from_dtype(field.dtype)).as_pointer())


def _read_table(builder: Any, handle: Any, column: int) -> Any:
    entry = builder.load(builder.gep(handle.table, [cgutils.intp_t(column)]))
    # Knowing that entries never change and aren't negative lets LLVM hoist them and vectorise loops.
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    entry.set_metadata("range", builder.module.add_metadata([ir.IntType(64)(0), ir.IntType(64)(2**31)]))
    return entry
