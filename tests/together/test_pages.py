"""Who pages, and in which words, with nothing set but the group."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.together.support import alarms_of

ROWS, FAULT = 4000, slice(3000, 3300)


def loads(members=6):
    rng = np.random.default_rng(0)
    common = 10 + 3 * np.sin(np.arange(ROWS) / 40) + lfilter([0.2], [1, -0.97], rng.normal(size=ROWS))
    return np.outer(common, np.arange(1, members + 1)) * rng.normal(1, 0.02, (ROWS, members))


def returns(members=4, seed=0):
    rng = np.random.default_rng(seed)
    return 3e-4 * (0.95 * rng.standard_t(5, (ROWS, 1)) + 0.3 * rng.standard_t(5, (ROWS, members)))


def prices(of_returns):
    return 1.2 * np.exp(np.cumsum(of_returns, axis=0))


def pages(alarms):
    return [alarm for alarm in alarms if alarm["severity"] == "critical"]


@pytest.mark.parametrize("members", [3, 22])
def test_a_loss_is_one_page_that_ends_when_it_does(members):
    values = loads(members)
    values[FAULT, 1] *= 0.76
    page, ending = alarms_of(values, siblings="k*")
    assert (page["key"], page["row"] - FAULT.start < 8) == ("k1", True)
    assert re.match(rf"power is 2\d% below its {members - 1} siblings", page["summary"])
    assert (ending["ends"], ending["outcome"]) == (page["id"], "recovered")
    assert FAULT.stop <= ending["row"] < FAULT.stop + 60


@pytest.mark.parametrize("factor", [0, 0.5, 3])
@pytest.mark.parametrize("make", [loads, lambda: prices(returns())], ids=["levels", "prices"])
def test_what_all_do_together_is_no_fault(make, factor):
    values = make()
    values[FAULT] *= factor
    assert pages(alarms_of(values, siblings="k*")) == []


@pytest.mark.parametrize(("members", "faulty", "factor"), [(6, 3, 0), (22, 14, 0), (22, 10, 0.5)])
def test_when_many_fail_at_once_only_they_page(members, faulty, factor):
    values = loads(members)
    values[FAULT, :faulty] *= factor
    paged = [int(page["key"][1:]) for page in pages(alarms_of(values, siblings="k*"))]
    assert sorted(paged) == list(range(faulty))


def test_members_come_and_go():
    values = loads()
    values[1500:, 3:5], values[:2000, 2] = np.nan, np.nan
    values[FAULT, 2] *= 0.7
    (page,) = pages(alarms_of(values, siblings="k*"))
    assert (page["key"], "below its 3 siblings" in page["summary"]) == ("k2", True)


def test_without_enough_siblings_a_key_is_judged_by_its_own_past():
    values = loads(2)
    values[FAULT, 1] *= 0.1
    (page,) = pages(alarms_of(values, siblings="k*"))
    assert (page["key"], "siblings" in page["summary"]) == ("k1", False)


def test_young_levels_that_cross_zero_are_not_taken_for_prices_that_crash():
    values = loads(1) - 10 + 3 * np.arange(6) + np.random.default_rng(0).normal(0, 0.1, (ROWS, 6))
    assert pages(alarms_of(values, siblings="k*")) == []


def test_a_step_shows_in_a_member_that_drifts_with_the_seasons():
    values = loads()
    values[:, 1] *= 1 + 0.06 * np.sin(np.arange(ROWS) / 700)
    values[FAULT, 1] *= 1.15
    found = [(page["key"], page["row"] // 100) for page in pages(alarms_of(values, siblings="k*"))]
    assert ("k1", 30) in found


@pytest.mark.parametrize("fault", ["decouples", "lags", "sticks"])
def test_a_price_that_stops_following_the_others_pages(fault):
    moves = returns()
    own = moves[:, 1]
    own[FAULT] = {"decouples": own[:300], "lags": np.roll(own, 1)[FAULT], "sticks": 0}[fault]
    (page,) = pages(alarms_of(prices(moves), siblings="k*"))
    assert (page["key"], 0 < page["row"] - FAULT.start < 120) == ("k1", True)
    assert page["summary"].startswith("power has stopped following its 3 siblings")


def test_a_price_that_jumps_alone_pages_at_once():
    values = prices(returns())
    values[FAULT.start :, 1] *= 0.97
    (page,) = pages(alarms_of(values, siblings="k*"))
    assert (page["key"], page["row"]) == ("k1", FAULT.start)
    assert re.match(r"power moved -[23]\.\d\d%, where its 3 siblings suggest", page["summary"])


@pytest.mark.parametrize("seed", range(3))
def test_a_baskets_page_names_the_members_whose_relation_changed(seed):
    moves, members = np.hstack([returns(2, seed), returns(2, seed + 10)]), ["EUR", "GBP", "AUD", "NZD"]
    moves[FAULT.start :, 3] = moves[:1000, 3]
    alarms = alarms_of(dict(zip(members, prices(moves).T, strict=True)), baskets={"all": members})
    page = next(page for page in pages(alarms) if page["key"] == "all" and page["row"] >= FAULT.start)
    assert page["row"] < FAULT.start + 100
    assert set(re.findall("|".join(members), page["summary"])) == {"AUD", "NZD"}


def test_a_price_that_breaks_away_on_the_markets_wildest_day_pages():
    values = prices(returns())
    values[FAULT.start :] *= [0.996, 0.85, 0.996, 0.996]
    assert [(page["key"], page["row"]) for page in pages(alarms_of(values, siblings="k*"))] == [("k1", 3000)]
