"""Untidy but ordinary data must not raise, spoil the state or leave a key deaf."""

import json

import numpy as np
import pytest

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from tests.detector.streams import changes, changing, flipping, found, indices


def with_channel(values):
    return lambda x, rng: np.c_[x, values(x, rng)]


def with_rows(rows, value):
    def spoil(x, rng):
        x[rows] = value
        return x

    return spoil


HARMLESS = {
    "constant channel": with_channel(lambda x, rng: np.full(len(x), 7.3)),
    "zero channel": with_channel(lambda x, rng: np.zeros(len(x))),
    "duplicated channel": with_channel(lambda x, rng: x[:, 0]),
    "sum of channels": with_channel(lambda x, rng: 0.3 * x[:, 0] - 5 * x[:, 1] + 1e3),
    "delayed copy": with_channel(lambda x, rng: np.roll(x[:, 0], 1)),
    "clock channel": with_channel(lambda x, rng: 1.7e9 + 0.1 * np.arange(len(x))),
    "pure sine channel": with_channel(lambda x, rng: np.sin(np.arange(len(x)) / 3)),
    "counter": with_channel(lambda x, rng: 1e12 + rng.poisson(20, len(x)).cumsum()),
    "counter that resets": with_channel(lambda x, rng: rng.poisson(20, len(x)).cumsum() % 5000),
    "rare flag": with_channel(lambda x, rng: rng.uniform(size=len(x)) < 0.03),
    "flag that first shows late": with_channel(lambda x, rng: np.arange(len(x)) % 250 == 200),
    "held channel": with_channel(lambda x, rng: np.repeat(rng.normal(size=len(x)), 10)[: len(x)]),
    "absent channel": with_channel(lambda x, rng: np.full(len(x), np.nan)),
    "channel that goes missing": with_channel(
        lambda x, rng: np.where(np.arange(len(x)) < 300, rng.normal(size=len(x)), np.nan)
    ),
    "quantised": lambda x, rng: np.round(x / 2),
    "a fifth missing": lambda x, rng: np.where(rng.uniform(size=x.shape) < 0.2, np.nan, x),
    "outage": with_rows(slice(200, 500), np.nan),
    "late start": with_rows(slice(0, 300), np.nan),
    "infinities": with_rows(slice(5, None, 70), np.inf),
    "sentinels": with_rows(slice(5, None, 70), -1.7e308),
    "spike": with_rows((500, 0), 1000),
    "spike in every channel": with_rows(500, -1e12),
    "spike while learning": with_rows((40, 1), 1e6),
    "spike first": with_rows(0, 1e9),
    "spike in prices": lambda x, rng: with_rows((500, 0), 1e5)(x.cumsum(axis=0), rng),
    "tiny and huge": lambda x, rng: x * [1e-9, 1e12],
    "large offset": lambda x, rng: x + 1e12,
}


@pytest.mark.parametrize("name", HARMLESS)
def test_only_the_change_raises_an_alarm(name):
    results = []
    for seed in range(10):
        x = HARMLESS[name](flipping(seed, change=800), np.random.default_rng(seed))
        detector = Detector(x.shape[1])
        alarms = detector.update_many(x)
        results.append(len(changes(alarms)) == 1 and found(alarms, 800))
        json.dumps([detector.describe(), *(alarm.to_dict() for alarm in alarms)], allow_nan=False)
        Detector.from_bytes(detector.to_bytes())  # refuses state that isn't finite
    assert sum(results) >= 9


@pytest.mark.parametrize("charts", ["dynamics,covariance,level", "dynamics"])
@pytest.mark.parametrize("channels", [[0], [0, 1]])
@pytest.mark.parametrize("spell", [(0, 1000), (300, 340), (300, 1000), (300, 40_000)])
def test_a_key_hears_again_after_a_flat_spell(spell, channels, charts):
    start, end = spell
    x = flipping(0, change=end + 400)
    x[start:end, channels] = x[start, channels]
    alarms = changes(Detector(2, charts=charts, arl0=1e6).update_many(x))
    assert found(alarms, end + 400)
    # Each channel's return may be told, but not as a page.
    returns = [alarm for alarm in alarms if alarm.excuse]
    assert len(returns) <= len(channels)
    assert len(alarms) - max(len(returns) - 1, 0) <= 3
    assert start == 0 or not any(end <= a.index < end + 400 and a.severity == "critical" for a in alarms)
    assert all(start <= alarm.index < start + 100 or alarm.index >= end for alarm in alarms)


def test_a_stuck_channel_is_reported_and_named():
    x = np.random.default_rng(0).normal(size=(800, 5))
    x[500:, 3] = x[500, 3]
    (alarm,) = changes(Detector(5).update_many(x))
    assert found([alarm], 500)
    assert alarm.channels[0].position == 3


@pytest.mark.parametrize("profile", ["robust", "paper"])
@pytest.mark.parametrize("value", [0.0, 3.5, np.nan])
def test_a_stream_that_never_moves_never_alarms(profile, value):
    detector = Detector(3, profile=profile)
    assert detector.update_many(np.full((20_000, 3), value)) == []
    assert detector.describe()["armed"] == (not np.isnan(value))


@pytest.mark.parametrize("dim", [1, 2, 5, 20])
def test_units_and_offsets_leave_the_alarms_unchanged(dim):
    for seed in range(5):
        rng, x = np.random.default_rng(seed), changing(dim, seed, segments=5)
        units = 10 ** rng.uniform(-9, 12, dim) * rng.choice([-1, 1], dim)
        expected = Detector(dim).update_many(x)
        alarms = Detector(dim).update_many((x + rng.uniform(-1e4, 1e4, dim)) * units)
        assert indices(alarms) == indices(expected) != []
        assert [(a.kind, a.start_index) for a in alarms] == [(a.kind, a.start_index) for a in expected]


def test_nothing_is_scored_across_a_gap():
    x = flipping(0, change=1500).cumsum(axis=0)
    gaps = np.arange(len(x)) % 5 == 0
    x += (gaps[:, None] * np.random.default_rng(0).normal(0, 30, x.shape)).cumsum(axis=0)
    bank = Bank(2, DetectorSettings())
    alarms = changes(alarm for _, alarm in bank.update(np.full(len(x), bank.add()), x, gaps=gaps).alarms)
    assert len(alarms) == 1
    assert found(alarms, 1500)


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_wild_streams_give_finite_alarms_and_state(profile):
    rng = np.random.default_rng(0)
    for dim in rng.integers(1, 7, 40):
        detector = Detector(dim, profile=profile, grace=20)
        for _ in range(12):
            x = rng.standard_cauchy((rng.integers(1, 200), dim)) * 10 ** rng.uniform(-60, 33, dim)
            x[:, rng.uniform(size=dim) < 0.2] = rng.choice([0, 1e30, np.nan, 5e-324])
            x[rng.uniform(size=x.shape) < rng.choice([0, 0.5])] = np.nan
            alarms = detector.update_many(x)
            json.dumps([detector.describe(), *(alarm.to_dict() for alarm in alarms)], allow_nan=False)
            detector = Detector.from_bytes(detector.to_bytes())
