"""Bytes that format 4 wrote. Every later release must read them, so never write them again."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.kafka import records
from chasm_stream.settings.loading import load_settings
from chasm_stream.streams.table import Streams
from chasm_stream.together.gathering import Together
from chasm_stream.worker.regrouping import parcels
from chasm_stream.worker.regrouping.places import Cut, Passed
from chasm_stream.worker.regrouping.position import POSITION_KEY, Position
from tests.support.fleet import CURRENCIES, Plant, Turbines

GROUPED = {"resample": 1, "allowed_lateness": 3, "siblings": "inv-*", "baskets": {"majors": CURRENCIES}}
POSITION = Position(
    ["a", "b"],
    {"a": "id"},
    {0: Passed(5, [(9, (70, 8))])},
    [Cut({0: 12}, (80, 11))],
    {0: 1},
    {0: 2},
    {0: 3},
    {0: 4},
)


def saved(name):
    texts = json.loads(Path(__file__).with_name("format-4.json").read_text())
    return zlib.decompress(base64.b64decode(texts[name]))


def sections(given):
    settings = load_settings(dict(given), environment={})
    return settings.feed, settings.detector


def decoded(pairs):
    keys, values = [key.encode() for key, _ in pairs], [json.dumps(value).encode() for _, value in pairs]
    return Decoder(sections({})[0]).decode(keys, values, [0] * len(keys)).events


def test_a_position_and_a_parcel_are_read_whole():
    assert Position.read({POSITION_KEY: saved("position")}) == POSITION
    parcel, events = parcels.unpack(saved("parcel")), decoded(Plant().events(1))
    assert (parcel.topics, parcel.usable_share, parcel.digest) == (["a", "b"], 0.5, 7)
    assert [flags.sum() for flags in (parcel.is_quiet, parcel.is_history, parcel.is_written)] == [2, 3, 4]
    assert list(map(parcel.placed.events.describe, range(11))) == list(map(events.describe, range(11)))


def test_siblings_and_baskets_go_on_from_their_saved_state():
    plant, whole = Plant(), Together(*sections(GROUPED))
    whole.add(decoded(plant.events(200)))
    later = plant.events(20)
    rows = Together(*sections(GROUPED), saved("groups")).add(decoded(later)).events
    expected = whole.add(decoded(later)).events
    assert (len(rows), rows.keys) == (20 * 12, expected.keys)
    np.testing.assert_allclose(rows.values, expected.values, rtol=1e-6)


def test_a_key_with_a_derived_channel_a_driver_and_a_limit_keeps_what_it_learned():
    streams = Streams(*sections(Turbines.SETTINGS))
    slots = np.array([streams.load(records.read_snapshot(b"turbine-0", saved("key"))[1], b"turbine-0")])
    assert streams.status(slots).observations.tolist() == [380]
    findings = streams.apply(slots.repeat(220), decoded(Turbines(1).events(600)[380:])).findings
    summaries = " ".join(streams.record(finding, {})["summary"] for finding in findings)
    assert ("limit" in summaries, "is expected at wind" in summaries) == (True, True)
