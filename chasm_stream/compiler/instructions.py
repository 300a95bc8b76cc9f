# Numba's internals have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""Indexing and counting in a few LLVM instructions, where Numba's general code takes dozens."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

_LENGTH, _ITEM_BYTES, _DATA, _SHAPE, _STRIDES = range(2, 7)  # places in Numba's array
_NEXT, _STOP, _STEP = range(3)  # places in a range, and in its iterator
_ZERO, _ONE = cgutils.intp_t(0), cgutils.intp_t(1)


class Builder(ir.IRBuilder):  # type: ignore[misc]
    """Takes from a structure what was put there, without an instruction."""

    def extract_value(self, whole: Any, place: Any, name: str = "") -> Any:
        first, *rest = place if isinstance(place, list | tuple) else [place]
        while isinstance(whole, ir.InsertValue) and whole.indices[0] != first:
            whole = whole.aggregate
        if isinstance(whole, ir.InsertValue) and len(whole.indices) == 1:
            return self.extract_value(whole.value, rest) if rest else whole.value
        return super().extract_value(whole, place, name)


def structure(builder: Any, kind: Any, members: Sequence[Any], first: int = 0) -> Any:
    """Members before the `first` are zero."""
    whole = kind(None)
    for place, member in enumerate(members, first):
        whole = builder.insert_value(whole, member, place)
    return whole


def contiguous_array(context: Any, builder: Any, kind: Any, data: Any, shape: Sequence[Any]) -> Any:
    strides, length = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))], shape[0]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
        length = builder.mul(length, extent)
    axes = [structure(builder, ir.ArrayType(cgutils.intp_t, len(shape)), each) for each in (shape, strides)]
    return structure(builder, context.get_value_type(kind), [length, strides[-1], data, *axes], _LENGTH)


def shape_of(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, _SHAPE)


def is_plain_index(array: Any, index: Any) -> bool:
    """Whether these types are a contiguous array of numbers, and signed integers for its first axes."""
    parts: Any = index if isinstance(index, types.BaseTuple) else [index]
    return (
        isinstance(array, types.Array)
        and (array.layout, array.aligned) == ("C", True)
        and isinstance(array.dtype, types.Number | types.Boolean)
        and all(types.unliteral(part) == types.intp for part in parts)
    )


def locate(context: Any, builder: Any, array: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of `array[index]`, and the shape of what is there."""
    indices = [index] if index.type == cgutils.intp_t else cgutils.unpack_tuple(builder, index)
    shape = [
        builder.extract_value(array, [_SHAPE, axis]) for axis in range(array.type.elements[_SHAPE].count)
    ]
    offset = None
    for axis, extent in enumerate(shape):
        offset = offset and builder.mul(offset, extent, flags=["nsw"])
        if axis < len(indices):
            at = indices[axis]
            if not (isinstance(at, ir.Constant) and at.constant >= 0):
                at = builder.select(builder.icmp_signed("<", at, _ZERO), builder.add(at, extent), at)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, at, extent, axis)
            offset = builder.add(offset, at, flags=["nsw"]) if offset else at
    return builder.gep(builder.extract_value(array, _DATA), [offset]), shape[len(indices) :]


def new_range(context: Any, builder: Any, arguments: Sequence[Any]) -> Any:
    members = [_ZERO, *arguments, _ONE] if len(arguments) == 1 else [*arguments, _ONE][:3]
    return structure(builder, context.get_value_type(types.range_state64_type), members)


def start_counting(context: Any, builder: Any, numbers: Any) -> Any:
    start, stop, step = (builder.extract_value(numbers, place) for place in (_NEXT, _STOP, _STEP))
    counter = cgutils.alloca_once(builder, cgutils.intp_t)
    builder.store(start, counter)
    return structure(builder, context.get_value_type(types.range_iter64_type), [counter, stop, step])


def count_on(builder: Any, iterator: Any) -> Any:
    """The next number of a range, and whether there is one."""
    counter, stop, step = (builder.extract_value(iterator, place) for place in (_NEXT, _STOP, _STEP))
    number = builder.load(counter)
    builder.store(builder.add(number, step, flags=["nsw"]), counter)
    is_within = builder.icmp_signed("<", number, stop)
    if step is not _ONE:
        is_rising = builder.icmp_signed(">", step, _ZERO)
        is_within = builder.select(is_rising, is_within, builder.icmp_signed(">", number, stop))
    return structure(builder, ir.LiteralStructType([number.type, is_within.type]), [number, is_within])
