"""Which column tells the streams apart, and which channels each of them has."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.feeds.support import Feed, decode, essentials, expected_alarms
from tests.files.support import VALUES, detect, json_lines, printed_config, rows, text

LETTERS = str.maketrans("0123456789", "qrstuvwxyz")


def plant():
    for step, (t, a, b) in enumerate(rows(number=float)):
        yield {"time": t, "entity_id": "pump", "flow": a, "heat": b}
        yield {"time": t[:-2] + "20", "entity_id": "price[1]", "state": b}
        yield {"time": t[:-2] + "40", "entity_id": "door", "state": "open" if step % 3 else "shut"}


@pytest.mark.parametrize("form", ["csv", "json"])
def test_kinds_of_device_on_one_topic(form):
    names = ["time", "entity_id", "flow", "heat", "state"]
    table = text([[str(record.get(name, "")) for name in names] for record in plant()], names)
    data = table if form == "csv" else "\n".join(map(json.dumps, plant()))
    run = detect(data)
    assert run.says("channels of door: none")
    for key, values in ("pump", VALUES), ("price[1]", VALUES[:, 1:]):
        assert [a["index"] for a in run.alarms if a["key"] == key] == [i for i, *_ in expected_alarms(values)]
    feed = Feed(**yaml.safe_load(printed_config(data))).send(list(plant()))
    assert (essentials(feed.alarms), feed.rejects) == (essentials(run.alarms), [])

    rules = "[{match: door, ignore: true}, {match: 'price*', fields: state, profile: paper}]"
    ruled = detect(data, "--rules", rules)
    assert essentials(a for a in ruled.alarms if a["key"] != "pump") == expected_alarms(
        VALUES[:, 1:], profile="paper"
    )
    assert ruled.says("channels: flow, heat(.|\n)*skipped 500 rows")


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_rare_device_in_a_long_file_is_not_missed(form):
    noise = np.random.default_rng(0).normal(size=60_000).round(3).tolist()
    records = [{"device": "common", "a": x, "note": str(x).translate(LETTERS)} for x in noise]
    records[30_000:30_000] = [{"device": "rare", "b": x} for x in noise[:3]]
    table = text(
        [[r["device"], str(r.get("a", "")), str(r.get("b", ""))] for r in records], ["device", "a", "b"]
    )
    assert detect(table if form == "csv" else "\n".join(map(json.dumps, records))).says("channels of rare: b")


@pytest.mark.parametrize(("apart_by", "notice"), [(500, "key: s,"), (0, "key: none")])
def test_a_label_of_any_name_is_the_key_if_its_rows_are_on_different_levels(apart_by, notice):
    body = [[t, str(float(b) + apart_by * (i % 2)), "xy"[i % 2]] for i, (t, _, b) in enumerate(rows())]
    assert detect(text(body, ["t", "p", "s"])).says(notice)


@pytest.mark.parametrize(
    "data",
    [text(), json_lines(lambda t, a, b: {"time": t, "flow": a, "température": b})],
    ids=["csv", "json"],
)
def test_the_config_of_a_file_without_keys_keeps_the_kafka_keys_apart(data):
    config = printed_config(data)
    message = {"time": "2024-01-01", "flow": 1, "température": 2}
    for kafka_key, key in (b"east", b"east"), (b"west", b"west"), (None, b"pump"):
        assert decode([message] * 20, kafka_key, **yaml.safe_load(config)).events.keys == [key] * 20
    Path("feed.yaml").write_text(config)
    assert {alarm["key"] for alarm in detect(data, "--config", "feed.yaml", name="b").alarms} == {"pump"}
    assert detect(data, "b", "--config", "feed.yaml").says("of 2 keys")


def test_devices_of_one_model_are_told_apart():
    shapes = [("M", 1, "a"), ("M", 2, "a"), ("P", 1, "b")]
    data = "".join(
        json_lines(lambda t, x, _, m=m, i=i, n=n: {"t": t, "model": m, "id": i, n: x}) for m, i, n in shapes
    )
    assert {alarm["key"] for alarm in detect(data).alarms} == {"M,1", "M,2", "P,1"}
