import random
import struct
import zlib
from itertools import pairwise

import numpy as np
import pytest

from chasm_stream.detector.bank import Bank
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged, SnapshotError
from chasm_stream.streams.keys import shapes
from chasm_stream.streams.table import Streams
from tests.feeds.support import EPOCH, Feed, changing_series, decode

MODES = {
    "plain": {},
    "resampled": {"resample": 2, "aggregate": "mean"},
    "assembled": {"resample": 2, "channel_from": "sensor", "channels": "a,b", "fields": "value"},
}


def messy_feed(chance):
    """Three keys with late, repeated, shuffled, partial and wrong messages, gaps and wrong clocks."""
    keys, messages, time = [], [], EPOCH
    for row in changing_series(3, 1600).tolist():
        time += 1 if chance.random() < 0.995 else 5000
        for key in b"x", b"y", b"z":
            values = dict(chance.sample(list(zip("abc", row, strict=True)), chance.choice([3] * 30 + [2])))
            if key == b"z" and time < EPOCH + 5:
                values = {"a": 1}
            ts = time + chance.choice([0] * 300 + [-3, -3, 10**7])
            sensor = "ab"[time % 2]
            message = {"ts": ts, "values": row[:2] if key == b"y" else values, "sensor": sensor}
            message["value"] = row[time % 2] if len(messages) < 2500 else 9 * row[0]
            sent = chance.choice([[message]] * 60 + [[message] * 2, [message, b"junk"], [message, [1]]])
            keys += [key] * len(sent)
            messages += sent
    return keys, messages


def resealed(data, at, patch):
    """The snapshot with a patch in the feed's part, and a checksum to match."""
    length = struct.unpack_from("<I", data, 8)[0]
    data = data[:at] + patch + data[at + len(patch) :]
    return data[:4] + struct.pack("<I", zlib.crc32(data[12 : 12 + length])) + data[8:]


def streams_for(**settings):
    return Streams(*Feed(**settings).settings)


def saved(**settings):
    return (
        Feed(**settings)
        .send([{"ts": step, "values": {"a": step, "b": 1}} for step in range(5)])
        .state()[b"k"]
    )


@pytest.mark.parametrize("mode", MODES)
def test_results_depend_on_neither_batch_cuts_nor_restarts(mode):
    chance = random.Random(mode)
    keys, messages = messy_feed(chance)
    whole = Feed(**MODES[mode]).send(messages, keys)
    assert all([whole.alarms, whole.rejects, whole.skips, whole.gaps])

    pieces = Feed(**MODES[mode])
    cuts = sorted({*range(30), *chance.sample(range(len(keys)), 100), len(keys)})
    for start, stop in pairwise(cuts):
        pieces.send(messages[start:stop], keys[start:stop]).restart()
    for part in "alarms", "rejects", "skips", "gaps":
        assert getattr(pieces, part) == getattr(whole, part)
    assert pieces.state() == whole.state()


@pytest.mark.parametrize(
    "changed", [{"resample": 5}, {"fields": "x"}, {"time": "at"}, {"detector": {"order": 3}}]
)
def test_settings_that_change_the_meaning_of_state(changed):
    streams = streams_for(**changed)
    with pytest.raises(ShapeChanged):
        streams.load(saved(), b"k")
    assert streams.state_bytes == 0


def test_settings_that_do_not():
    streams = streams_for(where="a=b", late="apply", max_gap="1h", max_nesting=9)
    assert streams.dump(streams.load(saved(), b"k")) == saved()


def test_a_newer_format_is_told_from_damage():
    data = saved()
    with pytest.raises(NewerSnapshot):
        streams_for().load(resealed(data, 12, b"\5"), b"k")
    with pytest.raises(CorruptSnapshot):
        streams_for().load(data[:12] + b"\5" + data[13:], b"k")


@pytest.mark.parametrize("settings", [{}, {"resample": 2}])
def test_arbitrary_and_damaged_bytes_are_refused(settings):
    chance, data, streams = random.Random(0), saved(**settings), streams_for(**settings)
    flips = [data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(200)]
    cuts = [data[:at] for at in (*range(200), len(data) - 1)]
    noise = [start + chance.randbytes(chance.randrange(99)) for start in (b"", b"CHSK") * 200]
    for damaged in *flips, *cuts, *noise, data + b"\0":
        with pytest.raises(CorruptSnapshot):
            streams.load(damaged, b"k")
    assert streams.state_bytes == 0


@pytest.mark.parametrize("settings", [{}, {"resample": 2}])
def test_damage_under_a_good_checksum_is_refused_or_harmless(settings):
    chance, data, streams = random.Random(0), saved(**settings), streams_for(**settings)
    events = decode([{"ts": 10 * step, "values": {"a": 1, "b": 2}} for step in range(4)]).events
    loaded = 0
    for _ in range(1000):
        patch = chance.choice([chance.randbytes(1), chance.randbytes(8), b"\xff" * 8, b"9"])
        try:
            slot = streams.load(resealed(data, chance.randrange(12, 600), patch), b"k")
        except SnapshotError:
            continue
        loaded += 1
        streams.apply(np.full(4, slot), events)
        streams.describe(slot)
        streams.close(slot)
    assert loaded > 100
    assert streams.state_bytes == 0


def test_looking_at_keys_one_by_one_builds_one_bank(monkeypatch):
    data, streams, built = saved(), streams_for(), []
    monkeypatch.setattr(shapes, "Bank", lambda *arguments: built.append(1) or Bank(*arguments))
    for _ in range(5):
        slot = streams.load(data, b"k")
        assert streams.dump(slot) == data
        streams.close(slot)
    assert (len(built), streams.state_bytes) == (1, 0)
