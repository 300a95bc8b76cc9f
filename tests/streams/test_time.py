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
        ([*range(20), *range(80, 6000, 60)], {}, 2),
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


FUTURE = 10**8
WRONG_CLOCKS = {
    "the first event is far ahead": ([FUTURE, *range(1, 300)], 10),
    "the second is": ([0, FUTURE, *range(2, 300)], 10),
    "two in a row are": ([*range(200), FUTURE, 3 * FUTURE, *range(202, 500)], 24),
    "it is ahead for a while": ([*range(200), *range(FUTURE, 2 * FUTURE, 10**6), *range(300, 600)], 24),
    "set back to before the key began": ([*range(300), *range(-FUTURE, 300 - FUTURE)], 10),
    "set back into its past": ([*range(500), *range(250, 480)], 96),
    "set back far into a long past": ([*range(20_000), *range(3000, 4200)], 1000),
}


@pytest.mark.parametrize("settings", [{}, {"resample": 1}, {"resample": 1, "late": "apply"}], ids=str)
@pytest.mark.parametrize("case", WRONG_CLOCKS)
def test_a_key_recovers_from_a_wrong_clock_and_a_replay_does_the_same(case, settings):
    times, most_lost = WRONG_CLOCKS[case]
    events = at(*times)
    whole = Feed(**settings).send(events)
    assert len(whole.seen) >= len(times) - most_lost - 1
    assert [time - EPOCH for time, _ in whole.seen[-101:-1]] in (times[-101:-1], times[-102:-2])

    pieces = Feed(**settings)
    for start in range(0, len(events), size := len(events) // 60):
        pieces.send(events[start : start + size]).restart()
    assert (pieces.skips, pieces.state()) == (whole.skips, whole.state())


def test_a_clock_that_stops_in_the_past_is_followed():
    assert len(Feed().send(at(*range(100), *[-FUTURE] * 100)).seen) == 191


@pytest.mark.parametrize("settings", [{}, {"resample": 3}])
@pytest.mark.parametrize("again", [1, 30, 111, 200, 449, 1000, 2500, 12_000])
def test_history_sent_again_is_not_taken_for_a_wrong_clock(again, settings):
    events = at(*range(12_010))
    feed = Feed(**settings).send(events[:12_000]).send(events[12_000 - again :])
    assert len(feed.skips) == again
    assert feed.state() == Feed(**settings).send(events).state()


def test_a_second_device_with_a_slow_clock_does_not_set_the_key_back():
    times = [time for step in range(200) for time in (step, step - 3600)]
    assert [time - EPOCH for time, _ in Feed().send(at(*times)).seen] == list(range(200))


def test_one_sensor_whose_clock_is_set_back_comes_back():
    settings = {"resample": 1, "channel_from": "sensor", "channels": "a,b", "fields": "value"}
    events = [
        {"ts": EPOCH + step - 3600 * (sensor == "b" and step >= 50), "sensor": sensor, "value": step}
        for step in range(100)
        for sensor in "ab"
    ]
    assert Feed(**settings).send(events).seen[-1][1] == [98, 98]


class StampedFeed(Feed):
    """Hands on the Kafka timestamps, as a worker does."""

    def __init__(self, **settings):
        super().__init__(**settings)
        decode = self.decoder.decode

        def stamped(keys, values, timestamps):
            decoded = decode(keys, values, timestamps)
            decoded.events.sent_ms = timestamps
            return decoded

        self.decoder.decode = stamped


def sent_at(times, start, speed):
    return [round((EPOCH + start + (time - times[0]) / speed) * 1000) + 7 for time in times]


@pytest.mark.parametrize("settings", [{}, {"resample": 3}], ids=str)
@pytest.mark.parametrize("stamps", ["when it is sent again", "its own times"])
def test_history_from_far_back_stays_late_because_it_outruns_its_clock(stamps, settings):
    times = list(range(30_010))
    events, first, again = at(*times), times[:30_000], times[12_000:]
    later = (
        sent_at(again, 30_000, 500)
        if stamps == "when it is sent again"
        else [(EPOCH + t) * 1000 for t in again]
    )
    feed = StampedFeed(**settings).send(events[:30_000], timestamps=sent_at(first, 0, 1))
    feed.send(events[12_000:12_700], timestamps=later[:700]).restart()
    feed.send(events[12_700:], timestamps=later[700:])
    assert (len(feed.skips), feed.clock_resets) == (18_000, [])
    assert [time for time, _ in feed.seen] == sorted({time for time, _ in feed.seen})


def test_a_clock_that_is_set_far_back_and_runs_at_its_own_pace_is_followed():
    times = [*range(20_000), *range(3000, 4200)]
    feed = StampedFeed().send(at(*times), timestamps=sent_at(range(len(times)), 0, 1))
    assert (len(feed.skips), feed.clock_resets) == (999, [b"k"])


@pytest.mark.parametrize(("old", "new"), [(1, 3600), (3600, 1), (10, 300)])
def test_a_new_pace_costs_two_gaps_at_most_and_then_has_its_own(old, new):
    times = np.cumsum([old] * 50 + [new] * 200).tolist()
    feed = Feed().send(at(*times))
    assert feed.gaps == 2 * (new > old)
    assert feed.send(at(times[-1] + 20 * new)).gaps == 2 * (new > old) + 1
