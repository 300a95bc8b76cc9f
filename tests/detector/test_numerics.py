"""The shared kernels, each against an independent answer."""

import itertools

import numba
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from chasm_stream.detector.numerics.alignment import Assignment, align
from chasm_stream.detector.numerics.eigenvalues import find_eigenvalues
from chasm_stream.detector.numerics.mahalanobis import complex_mahalanobis
from chasm_stream.detector.numerics.null_vectors import find_null_vectors
from chasm_stream.detector.numerics.order import quantile
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.layout import Layout

open_assignment = opener(Assignment)


@numba.njit
def call_align(shared, table, old, new, result):
    align(open_assignment(0, shared, table), old, new, result)


@numba.njit
def call_find_eigenvalues(matrix, result, work):
    find_eigenvalues(matrix, len(matrix), result, work)


@numba.njit
def call_mahalanobis(z, covariance, pseudo, work):
    return complex_mahalanobis(z, covariance, pseudo, work)


@numba.njit
def call_find_null_vectors(matrix, swaps, left, right):
    find_null_vectors(matrix, swaps, left, right)


@numba.njit
def call_quantile(series, share, absolute, work):
    return quantile(series, share, absolute, work)


def aligned(old, new):
    layout, result = Layout(Assignment, {"rank": len(old)}), np.empty_like(old)
    call_align(np.zeros(layout.shared_bytes, np.uint8), layout.table, old, new, result)
    return result


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("rank", range(1, 9))
def test_alignment_equals_brute_force(rank):
    rng = np.random.default_rng(rank)
    permutations = np.array(list(itertools.permutations(range(rank))))
    for _ in range(20):
        old, new = complex_normal(rng, 2, rank)
        costs = (np.abs(new[permutations] - old) ** 2).sum(axis=1)
        assert aligned(old, new).tolist() == new[permutations[costs.argmin()]].tolist()


def test_alignment_undoes_a_three_cycle_rather_than_repeating_it():
    old = np.array([0.9, 0.5j, -0.3])
    assert aligned(old, old[[1, 2, 0]]).tolist() == old.tolist()


def matrices():
    rng = np.random.default_rng(0)
    for n in [1, 2, 3, 4, 7, 16, 40]:
        units = 10.0 ** rng.integers(-9, 13, n)
        yield rng.normal(size=(n, n))
        yield rng.normal(size=(n, n)) * units / units[:, None]
        yield np.roll(np.eye(n), 1, axis=0)  # stalls the usual shifts
        yield np.zeros((n, n))
        yield np.ones((n, n))
        yield rng.normal(size=(n, n)) * rng.integers(2, size=(n, 1))  # constant channels


@pytest.mark.parametrize("matrix", list(matrices()))
def test_eigenvalues_equal_lapacks(matrix):
    found = np.empty(len(matrix), complex)
    call_find_eigenvalues(matrix.copy(), found, np.empty((2, len(matrix))))
    distances = np.abs(found[:, None] - np.linalg.eigvals(matrix))
    assert distances[linear_sum_assignment(distances)].max() < 1e-9


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_d2_equals_the_papers_lemma_where_its_inverses_exist(rank):
    rng = np.random.default_rng(rank)
    v = complex_normal(rng, 50, rank) + rng.normal(size=(50, rank)) @ complex_normal(rng, rank, rank)
    z, covariance, pseudo = complex_normal(rng, rank), v.T @ v.conj(), v.T @ v
    ratio = pseudo @ np.linalg.inv(covariance.conj())
    c_inverse = np.linalg.inv(covariance - ratio @ pseudo.conj())
    expected = 2 * (z.conj() @ c_inverse @ z - z.conj() @ c_inverse @ ratio @ z.conj()).real
    d2, freedom = call_mahalanobis(z, covariance, pseudo, np.empty((2 * rank + 1, 2 * rank + 1)))
    assert (d2, freedom) == (pytest.approx(expected), 2 * rank)


@pytest.mark.parametrize("dim", [1, 2, 5, 19])
def test_null_vectors_are_eigenvectors_with_idle_separate_and_rescaled_channels(dim):
    rng = np.random.default_rng(dim)
    for _ in range(100):
        group = rng.integers(3, size=dim) * rng.integers(2)
        operator = rng.normal(size=(dim, dim)) * (group == group[:, None]) * (group < 2)
        eigenvalue, units = max(np.linalg.eigvals(operator), key=abs), 10 ** rng.uniform(-6, 6, dim)
        if eigenvalue:
            matrix = np.eye(dim) - operator / complex(eigenvalue)
            left, right = np.empty((2, dim), complex)
            call_find_null_vectors(matrix * units[:, None] / units, np.empty(dim, np.int64), left, right)
            left, right = left * units, right / units
            assert np.linalg.norm(left @ matrix) < 1e-8 * np.linalg.norm(left)
            assert np.linalg.norm(matrix @ right) < 1e-8 * np.linalg.norm(right)


def test_quantiles_equal_those_of_sorting_with_ties_and_missing_values():
    rng = np.random.default_rng(0)
    for length in [*range(12), 50, 100] * 30:
        series = rng.normal(size=length).round(rng.integers(3))
        series[rng.uniform(size=length) < rng.choice([0, 0.2, 0.9])] = np.nan
        for share, absolute in itertools.product((0.25, 0.5, 0.9), (False, True)):
            present = sorted((abs(x) if absolute else x) for x in series if x == x) or [0]
            found = call_quantile(series, share, absolute, np.empty((2, length)))
            assert found == present[int(share * len(present))]
