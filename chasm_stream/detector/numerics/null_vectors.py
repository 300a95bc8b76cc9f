"""The left and right null vectors of a complex matrix that is singular, or nearly, by inverse iteration."""

import math

from chasm_stream.detector.numerics.vectors import add_multiple, copy, dot, scale, squared_modulus
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_LEAST_PIVOT = 1e-30  # stands in for zero


@seldom
def find_null_vectors(a: Array, swaps: Array, left: Array, right: Array) -> None:
    """Both have length 1, and `a` is destroyed. Each is the best start for finding the other."""
    _factorise(a, swaps)
    for j in range(len(a)):
        right[j] = a[j, j]
    _solve_upper(a, right)
    copy(left, right)
    _conjugate_unit(left)
    for k in range(len(a)):
        add_multiple(left[k + 1 :], -left[k], a[k, k + 1 :])
    for k in range(len(a) - 1, -1, -1):
        left[k] *= a[k, k]
        add_multiple(left[:k], -left[k], a[k, :k])
    copy(right, left)
    _conjugate_unit(right)
    for k in range(len(a)):
        right[k] = (right[k] - dot(a[k, :k], right)) * a[k, k]
    _solve_upper(a, right)
    for k in range(len(a) - 1, -1, -1):
        left[k], left[swaps[k]] = left[swaps[k]], left[k]
    scale(left, _inverse_length(left))
    scale(right, _inverse_length(right))


@kernel
def _factorise(a: Array, swaps: Array) -> None:
    """Leave L with its diagonal inverted, and U without its unit diagonal, of the rows as swapped."""
    for k in range(len(a)):
        row = k
        for i in range(k + 1, len(a)):
            if squared_modulus(a[i, k]) > squared_modulus(a[row, k]):
                row = i
        swaps[k] = row
        for j in range(len(a)):
            a[k, j], a[row, j] = a[row, j], a[k, j]
        size = squared_modulus(a[k, k])
        a[k, k] = a[k, k].conjugate() * (1 / size) if size > _LEAST_PIVOT**2 else 1 / _LEAST_PIVOT
        scale(a[k, k + 1 :], a[k, k])
        for i in range(k + 1, len(a)):
            if a[i, k]:
                add_multiple(a[i, k + 1 :], -a[i, k], a[k, k + 1 :])


@seldom
def _solve_upper(a: Array, vector: Array) -> None:
    for k in range(len(a) - 2, -1, -1):
        vector[k] -= dot(a[k, k + 1 :], vector[k + 1 :])


@inlined
def _conjugate_unit(vector: Array) -> None:
    factor = _inverse_length(vector)
    for j in range(len(vector)):
        vector[j] = vector[j].conjugate() * factor


@seldom
def _inverse_length(vector: Array) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += squared_modulus(vector[j])
    return 1 / math.sqrt(total)
