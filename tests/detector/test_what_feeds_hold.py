"""Counters, gaps and channels that fall silent, with nothing set."""

import numpy as np
import pytest

from benchmarks.paging.routines import DAY, clock, noise, pages
from chasm_stream import Detector

START = 6000


def traffic(rows=7000):
    return np.round(1000 + 30 * noise(np.random.default_rng(3), rows, 1))


COUNTERS = {
    "climbs": lambda total: total,
    "wraps": lambda total: total % 2**20,
    "restarts": lambda total: total - np.repeat(total[::700], 700, axis=0),
}


@pytest.mark.parametrize("counter", COUNTERS)
def test_a_counter_is_watched_as_its_rate(counter):
    rate = traffic()
    rate[START:] /= 4
    (page,) = (a for a in pages(COUNTERS[counter](rate.cumsum(axis=0)), arl0=1e9) if a.index > 500)
    assert START <= page.index < START + 5
    assert page.summary.startswith("the rate of x0 fell from")
    assert (page.channels[0].before, page.channels[0].after) == pytest.approx((1000, 250), rel=0.1)


def test_a_reading_that_rises_for_a_while_is_no_counter():
    values = 100 + 50 * np.sin(np.arange(7000) * 2 * np.pi / DAY)[:, None] + traffic() / 1e4
    values[START:] += 300
    assert pages(values)[-1].summary.startswith("x0 rose")


@pytest.mark.parametrize("lost", [40, DAY // 2, 1000])
def test_a_gap_is_no_change(lost):
    values = 80 + 16 * np.sin(np.arange(10_000) * 2 * np.pi / DAY)[:, None] + traffic(10_000) / 30
    kept = np.r_[:8000, 8000 + lost : 10_000]
    alarms = Detector(1, arl0=1e9).update_many(values[kept], clock(10_000)[kept])
    assert [alarm.summary for alarm in alarms if alarm.index >= 8000 and alarm.severity == "critical"] == []


@pytest.mark.parametrize(("profile", "width"), [("robust", 3), ("wide", 96)])
def test_a_channel_that_stops_having_readings_is_named_once(profile, width):
    values = noise(np.random.default_rng(4), 4000, width)
    values[3000:, 2] = np.nan
    (alarm,) = Detector(width, profile=profile, arl0=1e9).update_many(values, clock(4000))
    assert 3000 < alarm.index < 3100
    assert alarm.summary.startswith("x2 has had no readings for")


def test_a_channel_that_often_pauses_is_reported_only_at_first():
    values = noise(np.random.default_rng(4), 8000)
    values[np.arange(8000) % 100 > 0, 2] = np.nan
    alarms = Detector(3, arl0=1e9).update_many(values)
    assert [alarm.index for alarm in alarms if "no readings" in alarm.summary and alarm.index > 200] == []
