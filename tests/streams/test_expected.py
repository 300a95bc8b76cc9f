from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.feeds.support import EPOCH, Feed


def period(start, stop, **more):
    ends = (datetime.fromtimestamp(EPOCH + 60 * step, UTC) for step in (start, stop))
    return dict(zip(("from", "until"), ends, strict=True)) | more


def messages(*faults, length=2600, counter=False):
    rows = np.random.default_rng(0).normal(50, 1, (length, 2))
    for start, stop in faults:
        rows[start:stop, 0] -= 30
    rows = rows.cumsum(axis=0) if counter else rows
    return [{"ts": EPOCH + 60 * step, "values": row} for step, row in enumerate(rows.round(3).tolist())]


def expecting(*periods, **settings):
    return Feed({"expect": list(periods)}, **settings)


def pages(feed):
    return [alarm["index"] for alarm in feed.alarms if alarm["severity"] == "critical"]


@pytest.mark.parametrize("settings", [{}, {"resample": "1m"}])
def test_a_key_neither_alarms_nor_learns_in_a_period(settings):
    quiet = expecting(period(2000, 2200), **settings).send(messages((2000, 2200)))
    assert quiet.alarms == []
    assert quiet.state() != Feed(**settings).send(messages()).state()
    healthy = expecting(period(2000, 2200), **settings).send(messages())
    assert quiet.streams.describe(0) == healthy.streams.describe(0)
    assert quiet.streams.describe(0)["observations"] == len(quiet.seen) >= 2599


@pytest.mark.parametrize("start", [400, 2000])
def test_a_fault_that_outlasts_a_period_pages_when_it_is_over(start):
    feed = expecting(period(start, start + 200)).send(messages((start + 50, 2600)))
    (page,) = pages(feed)
    assert start + 200 <= page < start + 220


def test_a_counter_doesnt_leap_over_a_short_period():
    assert expecting(period(2000, 2008)).send(messages(counter=True)).alarms == []


def test_other_keys_page():
    (page,) = pages(expecting(period(2000, 2200, keys="other-*")).send(messages((2000, 2200))))
    assert 2000 <= page < 2010


@pytest.mark.parametrize("cut", [1999, 2000, 2100, 2200, 2201])
def test_a_key_goes_on_when_its_periods_change(cut):
    events = messages((2100, 2600))
    whole, feed = expecting(period(2000, 2200)).send(events), expecting(period(2000, 2200)).send(events[:cut])
    feed.settings = (Feed() if cut >= 2200 else expecting(period(2000, 2200), period(5000, 5001))).settings
    feed.restart()
    feed.send(events[cut:])
    assert (feed.alarms, feed.state()) == (whole.alarms, whole.state())


def test_a_period_without_a_zone_is_in_that_of_the_feed():
    ends = (datetime.fromtimestamp(EPOCH + 60 * step, ZoneInfo("Asia/Tokyo")) for step in (2000, 2200))
    local = "/".join(f"{end:%Y-%m-%dT%H:%M:%S}" for end in ends)
    assert expecting(local, time_zone="Asia/Tokyo").send(messages((2000, 2200))).alarms == []
