"""Times that name no zone, the hour that they repeat in autumn, and the order within a message."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.feeds.support import EPOCH, Feed, decode

CHANGES = {
    "Europe/Berlin": "2024-10-26T22:00",
    "America/Chicago": "2024-11-03T04:00",
    "Australia/Lord_Howe": "2024-04-06T12:00",
}


def night(zone, minutes, spelling="%Y-%m-%dT%H:%M:%S"):
    start = datetime.fromisoformat(CHANGES[zone]).replace(tzinfo=UTC)
    moments = [start + timedelta(minutes=m) for m in range(0, 360, minutes)]
    local = [moment.astimezone(ZoneInfo(zone)).strftime(spelling) for moment in moments]
    return [m.timestamp() for m in moments], [{"ts": t, "values": [i]} for i, t in enumerate(local)]


def sent(messages, size, **settings):
    feed = Feed(**settings)
    for start in range(0, len(messages), size):
        feed.send(messages[start : start + size]).restart()
    assert feed.rejects == []
    return feed


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("zone", "minutes"), [*((zone, 5) for zone in CHANGES), ("Europe/Berlin", 60), ("Europe/Berlin", 15)]
)
def test_with_a_zone_both_passes_get_their_true_times(zone, minutes, size):
    times, messages = night(zone, minutes)
    assert sent(messages, size, time_zone=zone).seen == [(time, [i]) for i, time in enumerate(times)]


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(("interval", "each"), [("10m", 2), ("1h", 12)])
def test_counts_are_even_through_the_change(interval, each, size):
    settings = {"time_zone": "Europe/Berlin", "resample": interval, "aggregate": "count", "fill": "zero"}
    seen = sent(night("Europe/Berlin", 5)[1], size, **settings).seen
    assert [values for _, values in seen] == [[each]] * (72 // each - 1)


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_without_a_zone_no_event_is_dropped(minutes, size):
    _, messages = night("Europe/Berlin", minutes)
    assert [values for _, values in sent(messages, size).seen] == [m["values"] for m in messages]


@pytest.mark.parametrize("size", [12, 1000])
@pytest.mark.parametrize("fill", ["none", "zero", "hold"])
@pytest.mark.parametrize(
    ("minutes", "interval", "aggregate"),
    [(1, "1m", "last"), (1, "10m", "mean"), (5, "1h", "count"), (15, "30m", "sum"), (60, "1h", "last")],
)
def test_without_a_zone_a_resampled_key_has_both_passes(minutes, interval, aggregate, fill, size):
    settings = {"resample": interval, "aggregate": aggregate, "fill": fill}
    messages = night("Europe/Berlin", minutes)[1]
    told, untold = (
        sent(messages, size, time_zone="Europe/Berlin", **settings),
        sent(messages, size, **settings),
    )
    assert [values for _, values in untold.seen] == [values for _, values in told.seen]
    assert (untold.skips, untold.clock_resets, untold.gaps) == ([], [], 0)


def test_without_a_zone_a_long_interval_takes_both_passes():
    messages = night("Europe/Berlin", 60)[1] + [{"ts": "2024-10-28T00:00:00", "values": [0]}]
    messages[2:4] = night("Europe/Berlin", 5)[1][24:48]
    (day,) = sent(messages, 1000, resample="1d", aggregate="mean").seen
    assert day[1] == [pytest.approx(sum(its["values"][0] for its in messages[:-1]) / 28)]


def test_history_that_is_sent_again_in_that_night_is_not_a_second_pass():
    messages = night("Europe/Berlin", 1)[1][:178]
    assert (
        sent(messages + messages[100:], 1000, resample="1m").seen == sent(messages, 1000, resample="1m").seen
    )


@pytest.mark.parametrize("settings", [{}, {"time_zone": "Europe/Berlin"}, {"resample": "1m"}])
def test_a_straggler_in_that_night_is_still_late(settings):
    _, messages = night("Europe/Berlin", 1)
    assert sent([*messages[:150], messages[147]], 1000, **settings).skips == [(150, "late")]


@pytest.mark.parametrize("time_format", ["year-first", "%Y-%m-%d %H:%M %Z"])
def test_shared_letters_are_read_only_with_their_zone(time_format):
    times, messages = night("America/Chicago", 30, "%Y-%m-%d %H:%M %Z")
    told = decode(messages, time_format=time_format, time_zone="America/Chicago")
    assert (told.events.times / 1e9).tolist() == times
    for zone in None, "Europe/Berlin":
        rejects = decode(messages, time_format=time_format, time_zone=zone).rejects
        assert ["time_zone" in reject.detail for reject in rejects] == [True] * len(times)


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize(
    ("time", "time_format"),
    [
        (EPOCH, None),
        ("2023-11-14T22:13:20Z", None),
        ("2023-11-15T03:43:20", None),
        ("2023-11-14T23:13:20+01:00", None),
        ("14/11/2023 22:13:20 UTC", "day-first"),
        ("15/11/2023 03:43:20 IST", "day-first"),
        ("2023-11-14T22:13:20Z", "%Y-%m-%dT%H:%M:%SZ"),
        ("45245.155092592593", "spreadsheet"),
    ],
)
def test_the_zone_moves_only_times_that_name_none(time, time_format, count):
    decoded = decode([{"ts": time, "values": [1]}] * count, time_format=time_format, time_zone="Asia/Kolkata")
    assert decoded.events.times.tolist() == [EPOCH * 10**9] * count


@pytest.mark.parametrize(
    ("steps", "order"),
    [([3, 2, 1, 0], [3, 2, 1, 0]), ([2, 1, 1, 0], [3, 2, 1, 0]), ([0, 2, 1, 1, 3], [0, 2, 3, 1, 4])],
)
def test_the_events_of_a_message_are_applied_oldest_first(steps, order):
    messages = [[{"ts": EPOCH + 10 * m + s, "values": [i]} for i, s in enumerate(steps)] for m in range(3)]
    assert [values for _, values in Feed(each=".").send(messages).seen] == [[i] for i in order] * 3
    lines = ["\n".join(f"m x={e['values'][0]} {e['ts']}" for e in events).encode() for events in messages]
    assert [values for _, values in Feed(format="influx").send(lines).seen] == [[i] for i in order] * 3


@pytest.mark.parametrize("direction", [1, -1])
def test_a_message_may_span_the_repeated_hour(direction):
    times, rows = night("Europe/Berlin", 5)
    feed = Feed(each=".", time_zone="Europe/Berlin").send([rows[::direction]])
    assert [time for time, _ in feed.seen] == times
