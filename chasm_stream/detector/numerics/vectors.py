"""Loops over vectors. Kernels use these in place of NumPy expressions, which allocate."""

from typing import Any

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined


@inlined
def clear(array: Array) -> None:
    flat = array.flat
    for i in range(array.size):
        flat[i] = 0


@inlined
def copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def scale(target: Array, factor: Any) -> None:
    for i in range(len(target)):
        target[i] *= factor


@inlined
def add_multiple(target: Array, factor: Any, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inlined
def dot(left: Array, right: Array) -> Any:
    """Σ leftᵢ rightᵢ over the length of `left`, with no conjugation."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inlined
def largest_at(values: Array) -> int:
    """The place of the first largest value."""
    place = 0
    for i in range(len(values)):
        if values[i] > values[place]:
            place = i
    return place


@inlined
def squared_modulus(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag
