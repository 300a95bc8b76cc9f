import numpy as np
import pytest

from tests.feeds.support import EPOCH, Feed, changing_series, essentials, expected_alarms

WEEKEND = 2 * 86_400


def at(*times):
    return [{"ts": EPOCH + time, "values": [i]} for i, time in enumerate(times)]


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_a_burst_without_times_is_applied_whole(profile):
    rows = changing_series()
    rows[50:60] = rows[50]
    steps = np.random.default_rng(0).choice([0, 0, 0, 1, -5, 10**8], len(rows))
    feed = Feed({"profile": profile}).send(rows.tolist(), timestamps=(EPOCH * 1000 + steps.cumsum()).tolist())
    assert essentials(feed.alarms) == expected_alarms(rows, profile=profile)
    assert (feed.skips, feed.gaps) == ([], 0)


def test_a_burst_stamped_by_its_producer_is_applied_whole():
    rows = changing_series()
    times = EPOCH * 1000 + np.random.default_rng(0).choice([0] * 20 + [1] * 20 + [400], len(rows)).cumsum()
    feed = Feed().send(
        [{"ts": t, "values": row} for t, row in zip(times.tolist(), rows.tolist(), strict=True)]
    )
    assert essentials(feed.alarms) == expected_alarms(rows)
    assert (feed.skips, feed.gaps) == ([], 0)


def test_late_and_repeated_events_are_counted_and_change_nothing():
    events = at(0, 10, 20, 30)
    messy = [*events[:3], events[2], events[0], *at(15), events[3]]
    feed = Feed().send(messy)
    assert feed.skips == [(3, "repeated"), (4, "late"), (5, "late")]
    assert feed.state() == Feed().send(events).state()
    assert len(Feed(late="apply").send(messy).seen) == len(messy)


@pytest.mark.parametrize(
    ("times", "settings", "gaps"),
    [
        ([0, 60, 120, 180, 180 + WEEKEND, 240 + WEEKEND], {}, 1),
        ([0, 60, 120, 300, 360], {}, 0),
        ([day * 86_400 for day in (0, 1, 2, 3, 4, 7, 8, 9, 10, 15)], {}, 0),
        ([0, 60, 120, 300, 360], {"max_gap": "1m"}, 1),
        ([0, 60, 120, WEEKEND], {"max_gap": "never"}, 0),
        ([*range(20), *range(80, 6000, 60)], {}, 5),
    ],
    ids=["weekend", "hiccup", "trading days", "stated", "never", "a new rate is soon usual"],
)
def test_gaps(times, settings, gaps):
    feed = Feed(**settings).send(at(*times))
    assert (feed.gaps, len(feed.seen)) == (gaps, len(times))


def test_only_a_stated_gap_applies_to_kafka_timestamps():
    stamps = [1000, 2000, 3000, 10**9]
    assert Feed().send([[1]] * 4, timestamps=stamps).gaps == 0
    assert Feed(max_gap="1h").send([[1]] * 4, timestamps=stamps).gaps == 1


@pytest.mark.parametrize("settings", [{}, {"resample": 60}])
def test_a_weekend_does_not_look_like_a_change(settings):
    """Prices move on while the market is shut, so each week opens with a jump."""
    week, weeks = 150, 8
    steps = np.random.default_rng(1).normal(size=(week * weeks, 2))
    steps[week::week] *= 40
    prices = (5000 + steps.cumsum(axis=0)).tolist()
    events = [{"ts": EPOCH + 60 * i + WEEKEND * (i // week), "values": row} for i, row in enumerate(prices)]
    feed = Feed(**settings).send(events)
    assert (feed.alarms, feed.gaps) == ([], weeks - 1)
    assert feed.state() != Feed(max_gap="never", **settings).send(events).state()


@pytest.mark.parametrize("settings", [{}, {"resample": 1}])
def test_one_event_from_the_future_does_not_make_the_rest_late(settings):
    feed = Feed(**settings).send(at(0, 1, 2, 10**8, 3, 4, 5))
    assert feed.skips == []
    assert [time - EPOCH for time, _ in feed.seen][4:6] == [3, 4]


def test_history_sent_again_is_late_even_across_a_gap():
    events = at(0, 1, 2, WEEKEND, WEEKEND + 1, WEEKEND + 2)
    assert len(Feed().send(events * 2).seen) == len(events)
