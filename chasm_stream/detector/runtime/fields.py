"""Declare a key's state as classes of named fields, whose sizes are only known at run time.

A NumPy record type would fix the sizes, and so need compiling again for every dimension.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Extent = str | int
"""A number, or the name of a size that is given when the layout is made."""

LARGEST_COUNT = 2**62


class Block:
    """A group of fields. Kernels and Python both read and write them as attributes."""


@dataclass(frozen=True)
class Field:
    """A number, or with a shape an array."""

    dtype: np.dtype[Any]
    shape: tuple[Extent, ...]
    per_key: bool
    most: Extent | None = None
    may_be_missing: bool = False


@dataclass(frozen=True)
class Part:
    """A block inside another, with some of its sizes bound to those of its owner."""

    block: type[Block]
    sizes: Mapping[str, Extent]
    per_key: bool


def state(*shape: Extent, dtype: str = "f8", may_be_missing: bool = False) -> Any:
    """Numbers that each key keeps. They are finite, or NaN if they may be missing."""
    return Field(np.dtype("<" + dtype), shape, per_key=True, may_be_missing=may_be_missing)


def count(*shape: Extent, most: Extent = LARGEST_COUNT, dtype: str = "i8") -> Any:
    """Integers that each key keeps. A snapshot is refused unless they lie between 0 and `most`."""
    return Field(np.dtype("<" + dtype), shape, per_key=True, most=most)


def setting(*shape: Extent, dtype: str = "f8") -> Any:
    """Numbers that are the same for all keys, and that kernels only read."""
    return Field(np.dtype(dtype), shape, per_key=False)


def scratch(*shape: Extent, dtype: str = "f8") -> Any:
    """Working space that all keys share. It means nothing from one observation to the next."""
    return Field(np.dtype(dtype), shape, per_key=False)


def part(block: type[Block], **sizes: Extent) -> Any:
    return Part(block, sizes, per_key=True)


def scratch_part(block: type[Block], **sizes: Extent) -> Any:
    """A part that is all working space, its state included."""
    return Part(block, sizes, per_key=False)


def members(block: type[Block]) -> dict[str, Field | Part]:
    return {name: member for name, member in vars(block).items() if isinstance(member, Field | Part)}


def leaves(block: type[Block]) -> Iterator[Field]:
    """Every field of a block and of its parts, in the order of the layout's table."""
    for member in members(block).values():
        if isinstance(member, Part):
            yield from leaves(member.block)
        else:
            yield member
