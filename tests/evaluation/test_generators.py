import numpy as np
import pytest
from scipy import stats

from chasm_stream.evaluation import DATA_SETS, generate, processes


def operator(x):
    return np.linalg.lstsq(x[:-1], x[1:])[0].T


@pytest.mark.parametrize("name", DATA_SETS)
def test_sets_are_seeded_and_shaped_as_in_the_paper(name):
    series = list(generate(name, 10, seed=1))
    dims = [2, 4, 6, 10, 15, 20, 25, 30, 35, 40] if name in ("sparse", "full") else [2] * 10
    assert [each.values.shape for each in series] == [(400, dim) for dim in dims]
    assert all(120 <= each.change <= 280 for each in series)
    np.testing.assert_array_equal(next(generate(name, 1, seed=1)).values, series[0].values)
    assert not np.array_equal(next(generate(name, 1, seed=2)).values, series[0].values)
    assert next(generate(name, 1, changes=False)).change is None


def test_the_sparse_set_changes_two_channels_by_at_least_its_minimum():
    for each in generate("sparse", 3, length=100_000):
        moved = operator(each.values[each.change :]) - operator(each.values[: each.change])
        assert set(np.flatnonzero(np.linalg.norm(moved, axis=1) > 1.4)) == set(each.channels)


def test_dense_operators_are_stable():
    rng = np.random.default_rng(0)
    assert all(
        np.abs(np.linalg.eigvals(processes.dense_operator(rng, dim))).max() < 1 for dim in range(1, 41)
    )


def test_noise_has_the_stated_tails():
    rng, n = np.random.default_rng(0), 400_000
    assert stats.kurtosis(processes.laplace_noise(rng, n, 2)) == pytest.approx([3, 3], abs=0.3)
    assert stats.kurtosis(processes.student_noise(rng, n, 2, 10)) == pytest.approx([1, 1], abs=0.2)
    assert processes.huber_noise(rng, n, 2, 0.25).var() == pytest.approx(3, abs=0.05)


def test_an_unknown_set_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="gaussian, student"):
        generate("normal")
