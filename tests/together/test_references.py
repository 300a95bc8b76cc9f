"""What a member's siblings say that it should read."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.together.support import Gatherer, table


def prices(rng, rows=1500, members=6):
    return 50 * np.exp(np.cumsum(0.01 * (rng.standard_t(4, (rows, members)) + rng.normal(size=(rows, 1))), 0))


def daily_output(rng, rows=1500, sizes=(1, 3, 10, 30, 100, 1000)):
    sun = np.maximum(np.sin(2 * np.pi * np.arange(rows) / 96), 0) * rng.uniform(0.5, 1, rows)
    return np.outer(sun, sizes) * (1 + 0.02 * rng.normal(size=(rows, len(sizes))))


def slow_levels(rng, rows=1500):
    return 100 + lfilter([1], [1, -0.9], rng.normal(size=(rows, 6)), axis=0)


def gathered_column(values, name, key="k0", **settings):
    return Gatherer(siblings="k*", **settings).send(table(values)).column(key, name)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize(
    ("make", "is_price"),
    [
        (prices, True),
        (lambda rng: prices(rng, members=3), True),
        (daily_output, False),
        (slow_levels, False),
        (lambda rng: prices(rng, members=1) * (1 + 1e-4 * rng.normal(size=(1500, 4))), False),
    ],
    ids=["prices", "three prices", "solar", "slow levels", "one price at four venues"],
)
def test_prices_are_told_from_levels(make, is_price, missing, seed):
    rng = np.random.default_rng(seed)
    values = make(rng)
    values[rng.random(values.shape) < missing] = np.nan
    assert np.isfinite(gathered_column(values, "x@return")[-300:]).any() == is_price


@pytest.mark.parametrize(("transform", "is_price"), [("none", False), ("log-return", True)])
def test_transform_says_which_it_is(transform, is_price):
    values = (slow_levels if is_price else prices)(np.random.default_rng(0), 400)
    returns = gathered_column(values, "x@return", detector={"transform": transform})
    assert set(np.isfinite(returns[1:])) == {is_price}


@pytest.mark.parametrize("members", [3, 6])
@pytest.mark.parametrize("factor", [0, 0.7, 50])
def test_a_fault_stays_out_of_every_reference(members, factor):
    sound = daily_output(np.random.default_rng(0))[:, :members]
    faulty = sound.copy()
    faulty[1000:, 1] *= factor
    for key in ("k0", "k1"):
        expected, found = (gathered_column(each, "x@siblings", key)[1000:] for each in (sound, faulty))
        assert found.sum() == pytest.approx(expected.sum(), rel=0.03)


def test_a_newcomer_of_another_size_disturbs_nobody():
    values = daily_output(np.random.default_rng(0))
    values[:1000, -1] = np.nan
    for column in (0, 5):
        reference = gathered_column(values, "x@siblings", f"k{column}")
        assert reference[-400:] == pytest.approx(values[-401:-1, column], rel=0.12)


def test_a_price_that_was_away_is_compared_over_the_same_time():
    values = prices(np.random.default_rng(0))
    values[1001:] /= 2
    values[1000:1003, 0] = np.nan
    own, others = (gathered_column(values, name)[1000] for name in ("x@return", "x@siblings"))
    assert (own, others) == pytest.approx([np.log(0.5)] * 2, abs=0.1)


def test_a_price_that_alone_reads_zero_has_lost_everything():
    values = prices(np.random.default_rng(0))
    values[1000:1010, 0], values[1200:1210] = 0, 0
    returns = gathered_column(values, "x@return")
    assert np.expm1(returns[1000:1010]) == pytest.approx(np.full(10, -1))
    assert np.isnan(returns[1200:1210]).all()
    assert np.nanmax(np.abs(returns[1010:])) < 0.3
