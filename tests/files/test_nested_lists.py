"""Lists within lists: two pumps' readings in many shapes, in batches of changing size and order."""

import json
import random

import pytest
import yaml

from tests.feeds.support import Feed, decode
from tests.files.support import detect, printed_config, text
from tests.files.writers import NAMES, RECORDS, ms

PUMPS = {"p1": RECORDS, "p2": [r | {"flow": -r["flow"], "heat": round(r["heat"] + 50, 4)} for r in RECORDS]}
TWIN = text(
    [[pump, *map(str, its[i].values())] for i in range(len(RECORDS)) for pump, its in PUMPS.items()],
    ["key", "time", *NAMES],
)


def batches(shape, most=4):
    """`shape` is given a list of (pump, records), and a source of chance."""
    chance, lines, at = random.Random(0), [], 0
    while at < len(RECORDS):
        size = chance.randint(1, most)
        groups = chance.sample([(pump, its[at : at + size]) for pump, its in PUMPS.items()], 2)
        made = shape(groups, chance)
        lines += map(json.dumps, made if type(made) is tuple else [made])
        at += size
    return "\n".join(lines) + "\n"


def shuffled(record, chance):
    """The first message sets the order of the channels."""
    return NAMES if record["time"] == RECORDS[0]["time"] else chance.sample(NAMES, 2)


def named(record, chance):
    return [{"name": name, "value": record[name]} for name in shuffled(record, chance)]


def attributes(**values):
    return [
        {"key": name.replace("_", "."), "value": {"stringValue": value}} for name, value in values.items()
    ]


def point(record, name, late=0, **labels):
    time = str(ms(record["time"]) * 10**6 + late)
    return {"timeUnixNano": time, "asDouble": record[name], "attributes": attributes(**labels)}


def otlp(scopes):
    return lambda groups, chance: {
        "resourceMetrics": [
            {
                "resource": {"attributes": chance.sample(attributes(host_name=pump, os_type="linux"), 2)},
                "scopeMetrics": [
                    {"scope": {"name": "s"}, "metrics": metrics} for metrics in scopes(its, chance)
                ],
            }
            for pump, its in groups
        ]
    }


SHAPES = {
    "trades among heartbeats": batches(
        lambda groups, chance: {
            "sequence_num": ms(groups[0][1][0]["time"]) // 10**6 % 10**5,
            "sent": groups[0][1][-1]["time"],
            "events": [
                {"type": "heartbeat"},
                *({"type": "update", "trades": [{"product_id": p} | r for r in its]} for p, its in groups),
            ],
        }
    ),
    "a gateway's long batches, and its battery": batches(
        lambda groups, chance: {
            "battery": chance.random(),
            "devices": [{"id": pump, "rssi": chance.random(), "readings": its} for pump, its in groups],
        },
        60,
    ),
    "devices with named readings": batches(
        lambda groups, chance: {
            "sent": "2024-01-01T00:00:00Z",
            "devices": [{"id": p, "at": its[0]["time"], "tags": named(its[0], chance)} for p, its in groups],
        },
        1,
    ),
    "samples with named readings": batches(
        lambda groups, chance: [
            {"device": pump, "samples": [{"at": r["time"], "tags": named(r, chance)} for r in its]}
            for pump, its in groups
        ]
    ),
    "three levels": batches(
        lambda groups, _: {
            "sites": [{"lines": [{"sn": pump, "data": {"rows": its}}]} for pump, its in groups]
        }
    ),
    "lists of lists": batches(
        lambda groups, _: {"d": [[{"sensor": p} | r for r in its] for p, its in groups]}
    ),
    "candles for each symbol": batches(
        lambda groups, _: {
            "data": [
                {"symbol": pump, "candles": [[ms(r["time"]), r["flow"], r["heat"]] for r in its]}
                for pump, its in groups
            ]
        }
    ),
    "a list for each member": batches(lambda groups, _: dict(groups)),
    "one member at a time": batches(lambda groups, _: tuple({"data": dict([group])} for group in groups)),
    "rows without times": batches(
        lambda groups, _: {
            "ts": groups[0][1][0]["time"],
            "ticks": [{"symbol": p, "flow": its[0]["flow"], "heat": its[0]["heat"]} for p, its in groups],
        },
        1,
    ),
    "metrics of one point each": batches(
        lambda groups, chance: {
            "hosts": [
                {
                    "host": pump,
                    "metrics": [
                        {"name": name, "points": [{"t": its[0]["time"], "v": its[0][name]}]}
                        for name in shuffled(its[0], chance)
                    ],
                }
                for pump, its in groups
            ]
        },
        1,
    ),
    "otlp: gauges and sums in two scopes, with several points": batches(
        otlp(
            lambda its, chance: chance.sample(
                [
                    [{"name": "flow", "gauge": {"dataPoints": [point(r, "flow") for r in its]}}],
                    [{"name": "heat", "sum": {"dataPoints": [point(r, "heat", 5000) for r in its[::-1]]}}],
                ],
                2,
            )
        )
    ),
    "otlp: one metric with attributes": batches(
        otlp(
            lambda its, chance: [
                [
                    {
                        "name": "pump.reading",
                        "gauge": {
                            "dataPoints": [point(r, n, of=n) for n in chance.sample(NAMES, 2) for r in its]
                        },
                    }
                ]
            ]
        )
    ),
}


def outline(alarms):
    assert alarms
    ordered = sorted(alarms, key=lambda alarm: (alarm["key"], alarm["index"]))
    return [(a["key"], a["index"], a["kind"], a["time"], a["d2"]) for a in ordered]


@pytest.mark.parametrize("shape", SHAPES)
def test_detect_and_the_printed_config_give_the_alarms_of_the_table(shape):
    run, expected = detect(SHAPES[shape]), outline(detect(TWIN).alarms)
    assert run.says("in 1,000 observations of 2 keys")
    assert outline(run.alarms) == expected, run.notes
    feed = Feed(**yaml.safe_load(printed_config(SHAPES[shape]))).send(SHAPES[shape].encode().splitlines())
    assert (outline(feed.alarms), feed.rejects) == (expected, [])


@pytest.mark.parametrize(
    "options",
    [
        ["--each", "events.*.trades"],
        ["--each", "events[type=update].trades"],
        ["--fields", "events.*.trades.flow,events.trades.heat"],
        [
            "--each",
            "events.*.trades",
            "--key",
            "events.*.trades.product_id",
            "--time",
            "events.*.trades.time",
        ],
    ],
)
def test_options(options):
    run = detect(SHAPES["trades among heartbeats"], *options)
    assert run.says("in 1,000 observations of 2 keys")
    assert outline(run.alarms) == outline(detect(TWIN).alarms), run.notes


def test_a_place_can_be_named_on_the_way():
    assert detect(SHAPES["trades among heartbeats"], "--each", "events.1.trades").says("in 500 observations")


BOOK = "".join(
    json.dumps(
        {"t": r["time"]}
        | {side: [{"price": r[n]}, {"price": -r[n]}] for side, n in zip("ba", NAMES, strict=True)}
    )
    + "\n"
    for r in RECORDS
)


def test_records_are_channels_by_position_only_if_named_so():
    refused = detect(BOOK)
    assert refused.status == 1
    assert refused.says("lists of records without names: b, a .*--fields")
    named = detect(BOOK, "--fields", "b.0.price,a.0.price")
    assert [alarm["index"] for alarm in named.alarms] == [alarm["index"] for alarm in detect(text()).alarms]


def test_a_list_beside_the_readings_is_left_out_and_named():
    lines = [r | {"faults": [{"weight": r["flow"] / 7}] * (i % 3)} for i, r in enumerate(RECORDS)]
    run = detect("\n".join(map(json.dumps, lines)))
    assert run.says("channels: flow, heat ")
    assert run.says("left out: faults\n$")


def test_a_star_outside_each_takes_the_one_item_that_has_the_path():
    one, two = {"a": [{"x": 1}, {"y": 2}]}, {"a": [{"x": 1}, {"x": 2}]}
    decoded = decode([one, two, one, one], fields="a.*.x")
    assert decoded.events.values.tolist() == [[1]] * 3
    assert [(reject.position, "`each`" in reject.detail) for reject in decoded.rejects] == [(1, True)]


def test_a_member_that_is_called_star_comes_first():
    decoded = decode([{"a": {"*": [{"x": 1}], "b": [{"x": 2}]}}], each="a.*", fields="a.*.x")
    assert decoded.events.values.tolist() == [[1]]
