import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from chasm_stream.streams.errors import Refused
from chasm_stream.streams.table import Streams
from tests.feeds.support import EPOCH, Feed, changing_series, decode, essentials, expected_alarms


def named(**values):
    return {"values": values}


def test_channels_are_matched_by_name_and_absent_ones_are_missing():
    feed = Feed().send([named(a=1, b=2), named(b=4, a=3), named(b=5)])
    assert [values for _, values in feed.seen] == [[1, 2], [3, 4], [None, 5]]


@pytest.mark.parametrize(
    ("good", "wrong"),
    [
        ([1, 2], [1]),
        ([1, 2], [1, 2, 3]),
        ([1, 2], named(a=1, b=2)),
        ({"a": 1}, [1]),
        ({"a": 1}, named(z=2)),
    ],
)
def test_a_wrong_message_leaves_its_key_untouched(good, wrong):
    history = [{"ts": EPOCH + step, "values": good} for step in range(12)]
    wrong = {"ts": EPOCH + 999, "values": wrong["values"] if type(wrong) is dict else wrong}
    feed = Feed().send([*history[:11], wrong, history[11]])
    assert feed.rejects == [(11, "wrong_channels")]
    assert feed.state() == Feed().send(history).state()


def test_a_channel_absent_from_the_first_message_is_taken_on():
    feed = Feed().send([named(b=1), named(a=2, b=3), named(x=0), named(a=4)])
    assert [values for _, values in feed.seen] == [[1], [3, 2], [None, 4]]
    assert feed.rejects == [(2, "wrong_channels")]
    assert feed.streams.describe(0)["observations"] == 3


def test_keys_of_different_dimensions_share_a_batch():
    series = {b"narrow": changing_series(2), b"wide": changing_series(5)}
    messages = [rows[i].tolist() for i in range(600) for rows in series.values()]
    feed = Feed().send(messages, list(series) * 600)
    for key, rows in series.items():
        assert essentials(a for a in feed.alarms if a["key"] == key.decode()) == expected_alarms(rows)
    offsets = [alarm["source"]["offset"] for alarm in feed.alarms]
    assert offsets == sorted(offsets)
    assert feed.streams.status(np.array([1, 0])).observations.tolist() == [600, 600]


def test_a_shape_that_the_detector_cannot_take_is_refused():
    streams = Feed({"order": 16}).streams
    with pytest.raises(Refused) as raised:
        streams.open(decode([[0] * 9]).events, 0)
    assert (raised.value.reason, streams.state_bytes) == ("too_many_channels", 0)


def test_a_flood_of_keys_and_names_leaves_nothing_behind():
    streams = Streams(*Feed().settings)
    for flood in range(3):
        events = decode(
            [{"values": {f"{flood} {i} {j}": 1 for j in range(i % 3 + 1)}} for i in range(50)]
        ).events
        slots = [streams.open(events, i) for i in range(50)]
        assert max(slots) == 49
        assert streams.state_bytes > 50 * 400
        for slot in slots:
            streams.close(slot)
        assert streams.state_bytes == 0
    assert not any(held for held in vars(streams._parts[0].shapes).values() if type(held) is dict)


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_alarms_follow_their_schema(profile):
    schema = json.loads((files("chasm_stream.streams") / "alarm.schema.json").read_text())
    events = [{"ts": i, "values": {"a": a, "b": b}} for i, (a, b) in enumerate(changing_series().tolist())]
    timed = Feed({"profile": profile}).send(events, [b"\xff"] * 600).alarms[0]
    bare = Feed({"profile": profile}).send(changing_series().tolist()).alarms[0]
    for alarm in timed, bare:
        jsonschema.validate(json.loads(json.dumps(alarm, allow_nan=False)), schema)
        assert set(schema["required"]) <= set(alarm)
    assert (timed["key"], bare["time"], bare["start"]["time"]) == ("\\xff", None, None)
    for place in timed, timed["start"]:
        assert place["time"] == "1970-01-01T00:{:02}:{:02}Z".format(*divmod(place["index"], 60))
    assert timed["id"] != bare["id"]


def readings(seed, length, added_at, step_at=None, late_step_at=None):
    """A pump that switches between two states, and gains `volts`."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(length, 3)) + rng.normal(size=(length, 1)) + [50, 6, 230]
    rows[:, 0] += 30 * (np.arange(length) // 400 % 2) * (length > 1000)
    rows[step_at or length :, 1] += 20
    rows[late_step_at or length :, 2] -= 40
    names = ("flow", "heat", "volts")
    return [
        {"ts": EPOCH + 300 * step, "values": dict(zip(names[: 2 + (step >= added_at)], row, strict=False))}
        for step, row in enumerate(rows.round(3).tolist())
    ]


def pages(feed, since):
    found = (alarm for alarm in feed.alarms if alarm["severity"] == "critical" and alarm["index"] >= since)
    return [(alarm["channels"][0]["name"], alarm["index"]) for alarm in found]


@pytest.mark.parametrize("seed", range(4))
def test_a_channel_that_appears_later_pages_for_nothing_and_is_then_watched(seed):
    feed = Feed().send(readings(seed, 9000, 6100, late_step_at=8100))
    assert feed.rejects == []
    (name, index), *_ = pages(feed, 6100)
    assert (name, 8100 <= index < 8130) == ("volts", True)


@pytest.mark.parametrize(("length", "added_at", "step_at"), [(600, 300, 400), (6500, 6100, 6110)])
def test_the_other_channels_stay_watched(length, added_at, step_at):
    messages = readings(0, length, added_at, step_at)
    whole, cut = Feed().send(messages), Feed().send(messages[: added_at + 1])
    (name, index), *_ = pages(whole, added_at)
    assert (name, step_at <= index < step_at + 30) == ("heat", True)
    cut.restart()
    assert (cut.send(messages[added_at + 1 :]).alarms, cut.state()) == (whole.alarms, whole.state())


@pytest.mark.parametrize(("width", "detector"), [(2, {}), (2, {"profile": "paper"}), (120, {})])
def test_ever_new_names_meet_a_limit(width, detector):
    usual = {f"c{number}": 1 for number in range(width)}
    flood = [{"values": usual | {f"new {number}": 1}} for number in range(40)]
    feed = Feed(detector).send([{"values": usual}] * 10 + flood + [{"values": usual}])
    assert feed.rejects == [(position, "wrong_channels") for position in range(42, 50)]
    feed.restart()
    assert (feed.streams.describe(0)["dim"], feed.streams.describe(0)["observations"]) == (width + 32, 43)


def test_limits_follow_each_keys_own_names_and_changing_them_restarts_none():
    messages = readings(0, 600, 600, step_at=400)
    turned = [each | {"values": dict(reversed(each["values"].items()))} for each in messages]
    both, keys = [each for pair in zip(messages, turned, strict=True) for each in pair], [b"a", b"b"] * 600
    for direction, expected in ("heat=down", 0), ("flow=down", 2):
        feed = Feed().send(both[:600], keys[:600])
        feed.settings = Feed({"direction": direction, "min_change": 1, "page_every": 5000}).settings
        feed.restart()
        assert len(pages(feed.send(both[600:], keys[600:]), 0)) == expected
