# Numba's internals have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""Indexing and counting in a few LLVM instructions, where Numba's general code takes dozens."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.np.numpy_support import as_dtype

SIGNED = (types.int8, types.int16, types.int32, types.intp)

_LENGTH, _ITEM_BYTES, _DATA, _SHAPE, _STRIDES = range(2, 7)  # places in Numba's array
_START, _STOP, _STEP = range(3)  # places in a slice, a range, and a range's iterator
_ZERO, _ONE, _NO_STOP = map(cgutils.intp_t, (0, 1, types.intp.maxval))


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
    strides, length = [cgutils.intp_t(as_dtype(kind.dtype).itemsize)], shape[0]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
        length = builder.mul(length, extent)
    axes = [structure(builder, ir.ArrayType(cgutils.intp_t, len(shape)), each) for each in (shape, strides)]
    return structure(builder, context.get_value_type(kind), [length, strides[-1], data, *axes], _LENGTH)


def shape_of(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, _SHAPE)


def is_plain_index(array: Any, index: Any) -> bool:
    """Whether these types are a contiguous array of numbers, and signed integers for its first axes.

    The last may be a slice without a step, so that what they give is contiguous too.
    """
    parts: Any = index if isinstance(index, types.BaseTuple) else [index]
    *first, last = map(types.unliteral, parts)
    return (
        isinstance(array, types.Array)
        and (array.layout, array.aligned) == ("C", True)
        and isinstance(array.dtype, types.Number | types.Boolean)
        and all(part in SIGNED for part in first)
        and last in (*SIGNED, types.slice2_type)
    )


def locate(context: Any, builder: Any, array: Any, indices: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The address of `array[*indices]`, and the shape of what is there."""
    offset, shape = None, []
    for axis in range(array.type.elements[_SHAPE].count):
        extent = builder.extract_value(array, [_SHAPE, axis])
        offset = offset and builder.mul(offset, extent, flags=["nsw"])
        if axis >= len(indices):
            shape.append(extent)
            continue
        if isinstance(indices[axis].type, ir.IntType):
            at = _from_start(builder, builder.sext(indices[axis], cgutils.intp_t), extent)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, at, extent, axis)
        else:
            start, stop = (builder.extract_value(indices[axis], place) for place in (_START, _STOP))
            at = _ZERO if start is _ZERO else _clamped(builder, start, _ZERO, extent)
            end = extent if stop is _NO_STOP else _clamped(builder, stop, at, extent)
            shape.append(builder.sub(end, at, flags=["nsw", "nuw"]))
        offset = builder.add(offset, at, flags=["nsw"]) if offset else at
    return builder.gep(builder.extract_value(array, _DATA), [offset]), shape


def _from_start(builder: Any, index: Any, extent: Any) -> Any:
    if isinstance(index, ir.Constant) and isinstance(index.constant, int) and index.constant >= 0:
        return index
    return builder.select(builder.icmp_signed("<", index, _ZERO), builder.add(index, extent), index)


def _clamped(builder: Any, index: Any, least: Any, extent: Any) -> Any:
    at = _from_start(builder, index, extent)
    at = builder.select(builder.icmp_signed("<", at, least), least, at)
    return builder.select(builder.icmp_signed(">", at, extent), extent, at)


def new_slice(context: Any, builder: Any, start: Any, stop: Any) -> Any:
    members = [start or _ZERO, stop or _NO_STOP, _ONE]
    return structure(builder, context.get_value_type(types.slice2_type), members)


def new_range(context: Any, builder: Any, arguments: Sequence[Any]) -> Any:
    members = [_ZERO, *arguments, _ONE] if len(arguments) == 1 else [*arguments, _ONE][:3]
    return structure(builder, context.get_value_type(types.range_state64_type), members)


def start_counting(context: Any, builder: Any, numbers: Any) -> Any:
    start, stop, step = (builder.extract_value(numbers, place) for place in (_START, _STOP, _STEP))
    counter = cgutils.alloca_once(builder, cgutils.intp_t)
    builder.store(start, counter)
    return structure(builder, context.get_value_type(types.range_iter64_type), [counter, stop, step])


def count_on(builder: Any, iterator: Any) -> Any:
    """The next number of a range, and whether there is one."""
    counter, stop, step = (builder.extract_value(iterator, place) for place in (_START, _STOP, _STEP))
    number = builder.load(counter)
    builder.store(builder.add(number, step, flags=["nsw"]), counter)
    is_within = builder.icmp_signed("<", number, stop)
    if step is not _ONE:
        is_rising = builder.icmp_signed(">", step, _ZERO)
        is_within = builder.select(is_rising, is_within, builder.icmp_signed(">", number, stop))
    return structure(builder, ir.LiteralStructType([number.type, is_within.type]), [number, is_within])


def short_loop(module: Any) -> Any:
    """A hint against unrolling a loop of unknown length, which is slow to compile and gains nothing."""
    hint = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = loop, hint
    return loop
