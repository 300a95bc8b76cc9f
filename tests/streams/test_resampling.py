import pytest

from tests.feeds.support import Feed

ASSEMBLY = {"channel_from": "sensor", "channels": "a,b", "fields": "value", "resample": 10}


def readings(*items):
    return [{"ts": time, "sensor": sensor, "value": value} for time, sensor, value in items]


@pytest.mark.parametrize(("aggregate", "first"), [("last", [3, 10]), ("mean", [2, 10])])
def test_an_interval_is_given_out_when_a_later_event_closes_it(aggregate, first):
    events = [(1, [1, 10]), (9, [3, None]), (10, [5, None]), (35, [7, 70]), (40, [0, 0])]
    feed = Feed(resample=10, aggregate=aggregate).send([{"ts": t, "values": v} for t, v in events])
    assert feed.seen == [(0, first), (10, [5, 10]), (30, [7, 70])]


def test_late_and_repeated_readings_stay_out_of_the_mean():
    events = [(1, 1), (2, 3), (2, 3), (11, 5), (3, 100), (20, 0)]
    feed = Feed(resample=10, aggregate="mean").send([{"ts": t, "values": [v]} for t, v in events])
    assert feed.seen == [(0, [2]), (10, [5])]
    assert feed.skips == [(2, "repeated"), (4, "late")]


def test_a_kafka_timestamp_that_steps_back_joins_the_open_interval():
    feed = Feed(resample=10, aggregate="mean").send([[1], [3], [0]], timestamps=[10_000, 9_999, 20_000])
    assert (feed.seen, feed.skips) == ([(10, [2])], [])


def test_resampling_needs_some_time():
    assert Feed(resample=10).send([[1]]).rejects == [(0, "bad_time")]


def test_assembly_holds_a_quiet_channel_and_skips_unlisted_ones():
    items = (0, "a", 1), (10, "b", 2), (11, "c", 9), (12, "a", 3), (20, "a", 4), (30, "a", 0)
    feed = Feed(**ASSEMBLY).send(readings(*items))
    assert feed.seen == [(0, [1, None]), (10, [3, 2]), (20, [4, 2])]
    assert feed.skips == [(2, "filtered")]


def test_a_channel_that_falls_silent_becomes_missing():
    feed = Feed(**ASSEMBLY).send(readings((0, "b", 2), *((time, "a", 1) for time in range(0, 140, 10))))
    assert [b for _, (_, b) in feed.seen] == [2] * 11 + [None] * 2


def test_a_sensor_that_lags_the_others_still_counts():
    items = (10, "a", 1), (0, "b", 2), (20, "a", 3), (10, "b", 4), (30, "a", 0)
    feed = Feed(**ASSEMBLY).send(readings(*items))
    assert (feed.seen, feed.skips) == ([(10, [1, 2]), (20, [3, 4])], [])


def test_several_fields_for_each_channel():
    feed = Feed(**ASSEMBLY | {"fields": "value,ts"}).send(readings((1, "b", 5), (2, "a", 6), (10, "a", 0)))
    assert feed.seen == [(0, [6, 2, 5, 1])]
    assert feed.streams.describe(0)["channels"] == ["a.value", "a.ts", "b.value", "b.ts"]
