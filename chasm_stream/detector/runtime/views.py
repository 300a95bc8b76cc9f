"""Let Python read and write a block's fields as attributes, as `handles` lets kernels."""

import struct
from collections import defaultdict
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from chasm_stream.detector.runtime.fields import Array, Field

Placed = tuple[str, Field, tuple[int, ...], int]
"""A path such as "memory.rows", and the field there with its shape and offset."""


class View:
    __slots__ = ("_row", "_shared")

    def __init__(self, row: Array | None, shared: Array) -> None:
        self._row, self._shared = row, shared


@lru_cache(maxsize=1024)
def view_class(fields: tuple[Placed, ...]) -> type[View]:
    """A class with a property for each field and part."""
    members: dict[str, Any] = {"__slots__": ()}
    parts: dict[str, list[Placed]] = defaultdict(list)
    for path, field, shape, offset in fields:
        name, _, rest = path.partition(".")
        if rest:
            parts[name].append((rest, field, shape, offset))
        else:
            members[name] = _field(field, shape, offset)
    members |= {name: _part(view_class(tuple(own))) for name, own in parts.items()}
    return type("View", (View,), members)


def _part(view: type[View]) -> property:
    return property(lambda owner: view(owner._row, owner._shared))


def _field(field: Field, shape: tuple[int, ...], offset: int) -> property:
    memory, dtype = attrgetter("_row" if field.per_key else "_shared"), field.dtype

    def array(view: View) -> Array:
        return np.ndarray(shape, dtype, memory(view), offset)

    def write(view: View, value: Any) -> None:
        array(view)[...] = value

    if shape:
        return property(array, write)
    unpack = struct.Struct(dtype.char).unpack_from
    return property(lambda view: unpack(memory(view), offset)[0], write)
