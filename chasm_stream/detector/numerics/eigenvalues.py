"""Eigenvalues of a real matrix, by the Francis QR algorithm (Golub and Van Loan, sections 7.4 and 7.5).

LAPACK isn't called because its overhead outweighs the work on small matrices, and because its rounding
depends on the CPU, while a key replayed on another machine must give the same alarms.
"""

import math

from chasm_stream.detector.numerics.vectors import add_multiple, clear, copy, dot
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_EPSILON = 2.0**-52
_SWEEPS_PER_EIGENVALUE = 60


@kernel
def find_eigenvalues(matrix: Array, n: int, eigenvalues: Array, work: Array) -> None:
    """Write the eigenvalues of matrix[:n, :n], which is destroyed. `work` has two rows."""
    n = _drop_idle(matrix, n, eigenvalues)
    _balance(matrix, n)
    _reduce_to_hessenberg(matrix, n, work[0], work[1])
    size = 0.0
    for i in range(n):
        size += dot(matrix[i, :n], matrix[i])
    size = math.sqrt(size)

    last, sweeps = n - 1, 0
    while last >= 0:
        first = _start_of_block(matrix, last, size)
        if first == last:
            eigenvalues[last] = matrix[last, last]
            last, sweeps = last - 1, 0
        elif first == last - 1 or sweeps == _SWEEPS_PER_EIGENVALUE:
            _solve_two_by_two(matrix, last - 1, eigenvalues)
            last, sweeps = last - 2, 0
        else:
            sweeps += 1
            _francis_sweep(matrix, first, last, sweeps % 10 == 0)


@seldom
def _drop_idle(a: Array, n: int, eigenvalues: Array) -> int:
    """A row of zeros, such as a constant channel gives, is an eigenvalue of zero. Returns the size left."""
    for i in range(n - 1, -1, -1):
        j = 0
        while j < n and a[i, j] == 0:
            j += 1
        if j == n:
            n -= 1
            eigenvalues[n] = 0
            copy(a[i, : n + 1], a[n])
            for k in range(n):
                a[k, i] = a[k, n]
    return n


@seldom
def _balance(a: Array, n: int) -> None:
    """Rescale by powers of two, so that channels in very different units lose no accuracy."""
    for _ in range(8):
        settled = True
        for i in range(n):
            row = column = 0.0
            for j in range(n):
                if j != i:
                    row += abs(a[i, j])
                    column += abs(a[j, i])
            if min(row, column) > 1e-100 and max(row, column) > 16 * min(row, column):
                factor = math.ldexp(1.0, math.frexp(row / column)[1] // 2)
                settled = False
                for j in range(n):
                    a[i, j] /= factor
                    a[j, i] *= factor
        if settled:
            return


@kernel
def _reduce_to_hessenberg(a: Array, n: int, reflector: Array, products: Array) -> None:
    for k in range(1, n - 1):
        v, product = reflector[: n - k], products[: n - k]
        for i in range(n - k):
            v[i] = a[k + i, k - 1]
            a[k + i, k - 1] = 0.0
        length = math.copysign(math.sqrt(dot(v, v)), v[0])
        if abs(length) < 1e-140:
            continue
        a[k, k - 1] = -length
        v[0] += length
        beta = -1.0 / (length * v[0])
        clear(product)
        for i in range(n - k):
            add_multiple(product, v[i], a[k + i, k:n])
        for i in range(n - k):
            add_multiple(a[k + i, k:n], beta * v[i], product)
        for i in range(n):
            add_multiple(a[i, k:n], beta * dot(v, a[i, k:n]), v)


@inlined
def _start_of_block(h: Array, last: int, size: float) -> int:
    """Return the first row of the unreduced block that ends at `last`."""
    for i in range(last, 0, -1):
        if abs(h[i, i - 1]) <= _EPSILON * size:
            h[i, i - 1] = 0.0
            return i
    return 0


@inlined
def _solve_two_by_two(h: Array, i: int, eigenvalues: Array) -> None:
    middle, half_gap = (h[i, i] + h[i + 1, i + 1]) / 2, (h[i, i] - h[i + 1, i + 1]) / 2
    discriminant = half_gap * half_gap + h[i, i + 1] * h[i + 1, i]
    root = math.sqrt(abs(discriminant))
    offset = complex(root, 0.0) if discriminant >= 0 else complex(0.0, root)
    eigenvalues[i], eigenvalues[i + 1] = middle + offset, middle - offset


@kernel
def _francis_sweep(h: Array, first: int, last: int, stalled: bool) -> None:
    """One implicit double-shift step: make a bulge at the top of the block and chase it out."""
    trace = h[last - 1, last - 1] + h[last, last]
    determinant = h[last - 1, last - 1] * h[last, last] - h[last - 1, last] * h[last, last - 1]
    if stalled:  # any other shift breaks the symmetry that holds the iteration in a cycle
        shift = h[last, last] + 0.75 * (abs(h[last, last - 1]) + abs(h[last - 1, last - 2]))
        trace, determinant = 2 * shift, shift * shift
    top, below = h[first, first], h[first + 1, first]
    x = top * (top - trace) + determinant + h[first, first + 1] * below
    y = below * (top + h[first + 1, first + 1] - trace)
    z = below * h[first + 2, first + 1]

    for k in range(first, last):
        three_rows = k + 1 < last
        if k > first:
            x, y, z = h[k, k - 1], h[k + 1, k - 1], h[k + 2, k - 1] if three_rows else 0.0
        length = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if abs(length) < 1e-140:
            continue
        if k > first:
            h[k, k - 1], h[k + 1, k - 1] = -length, 0.0
            if three_rows:
                h[k + 2, k - 1] = 0.0
        beta, v1, v2 = (x + length) / length, y / (x + length), z / (x + length)
        end = min(k + 3, last) + 1
        if three_rows:
            _reflect_three(h[k, k : last + 1], h[k + 1, k:], h[k + 2, k:], beta, v1, v2)
            _reflect_three(h[first:end, k], h[first:, k + 1], h[first:, k + 2], beta, v1, v2)
        else:
            _reflect_two(h[k, k : last + 1], h[k + 1, k:], beta, v1)
            _reflect_two(h[first:end, k], h[first:, k + 1], beta, v1)


@inlined
def _reflect_three(a: Array, b: Array, c: Array, beta: float, v1: float, v2: float) -> None:
    for i in range(len(a)):
        x, y, z = a[i], b[i], c[i]
        projection = beta * (x + v1 * y + v2 * z)
        a[i], b[i], c[i] = x - projection, y - projection * v1, z - projection * v2


@inlined
def _reflect_two(a: Array, b: Array, beta: float, v1: float) -> None:
    for i in range(len(a)):
        projection = beta * (a[i] + v1 * b[i])
        a[i] -= projection
        b[i] -= projection * v1
