"""A kernel gives what the interpreter gives for the same function."""

import gc
import itertools
import math

import numba
import numpy as np
import pytest

from chasm_stream.compiler import progress
from chasm_stream.detector.runtime.jit import _compiled as uncached
from chasm_stream.detector.runtime.jit import in_python, inlined, kernel


@kernel
def digits(start, stop, step):
    total = 0
    for number in range(start, stop, step):
        if number == 3:
            continue
        for _ in range(number):
            total += 1
        total = 7 * total + number
    return total


@inlined
def tail(matrix, row):
    return matrix[row][1:]


@uncached
def count(start, stop, step):
    return digits(start, stop, step)


def test_ranges_rise_fall_and_may_be_empty():
    for bounds in itertools.product((-4, 0, 5), (-5, 0, 6), (-3, -1, 1, 2)):
        assert count(*bounds) == in_python(count)(*bounds)


def test_variables_that_swap_and_widen_in_a_loop_keep_their_values():
    @uncached
    def fibonacci(steps):
        a, b, c = 0, 1, 2
        while steps:
            a, b, c, steps = b, a, c / 2 + a, steps - 1
        return a, b, c

    assert [fibonacci(n) for n in range(5)] == [fibonacci.py_func(n) for n in range(5)]


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_indices_count_from_either_end_and_views_share_memory(layout):
    @uncached
    def shuffle(cube, flags, i, j):
        cube[i, j, -1] += cube[j][i, 0] + len(cube[i]) * cube.shape[2]
        tail(cube[j], i)[j] = flags[i]
        flags[j] = cube[i, j][1] > 20

    for i, j in itertools.product((-2, -1, 0, 1), repeat=2):
        ours, theirs = ((layout(np.arange(60.0).reshape(3, 4, 5)), np.arange(3) > 0) for _ in range(2))
        shuffle(*ours, i, j)
        in_python(shuffle)(*theirs, i, j)
        np.testing.assert_equal(ours, theirs)


def test_slices_are_cut_as_numpy_cuts_them():
    @uncached
    def measure(matrix, start, stop):
        rows, head, rest = matrix[start:stop], matrix[1, :stop], matrix[2][start:]
        first = rows[0, 1] if len(rows) else -1
        return len(rows), rows.size, first, len(head), len(rest), rest[0] if len(rest) else -1

    matrix = np.arange(12).reshape(4, 3)
    for bounds in itertools.product(range(-6, 7), repeat=2):
        assert measure(matrix, *bounds) == measure.py_func(matrix, *bounds)


def test_min_max_and_int_treat_nan_and_mixed_types_as_python_does():
    @uncached
    def extremes(x, n):
        return min(x, n), min(n, x), max(x, 1.5, n), max(n, x), int(n / 2), int(n > 0)

    for x, n in itertools.product((math.nan, -0.5, 9.0), (-3, 3)):
        np.testing.assert_equal(extremes(x, n), extremes.py_func(x, n))


def test_a_checked_index_fails_through_its_callers(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    item = kernel(lambda matrix, i, j: matrix[i, j])
    read = uncached(lambda matrix, i, j: item(matrix, i, j))
    assert read(np.eye(2), -2, 0) == 1
    for outside in (0, 2), (-3, 0):
        with pytest.raises(IndexError):
            read(np.eye(2), *outside)


def test_python_cannot_call_an_inner_kernel():
    with pytest.raises(TypeError):
        digits(0, 1, 1)


def test_progress_is_told_while_compiling_and_not_after(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    told, entry = [], uncached(lambda row: len(tail(row, 0)))
    with progress.telling_progress(told.append):
        entry(np.eye(2, dtype=np.int8))
        entry(np.eye(3, dtype=np.int8))
    assert told == ["function 1 of 2", "function 2 of 2", "optimising", "making machine code"]
    assert gc.isenabled()
