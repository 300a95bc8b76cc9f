"""The recipes in the docs, from the message that each shows to an alarm."""

import json
import re
from pathlib import Path

import pytest
import yaml

from tests.feeds.registry import PUMP, avro, framed
from tests.feeds.support import EPOCH, Feed, changing_series, essentials, expected_alarms

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text()
ROWS = changing_series()


def recipe(title):
    section = PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]
    *messages, settings = re.findall(r"```\w+\n(.*?)\n```", section, re.DOTALL)
    return *messages, yaml.safe_load(settings)


def like(example, step, *readings, replacing=("12.5", "3.25")):
    changes = dict(zip(replacing, map(str, readings), strict=True)) | {str(EPOCH): str(EPOCH + step)}
    return re.sub("|".join(map(re.escape, changes)), lambda match: changes[match[0]], example).encode()


def assert_alarms(feed, key, channels, rows=ROWS):
    assert essentials(feed.alarms) == expected_alarms(rows)
    assert not feed.rejects
    for alarm in feed.alarms:
        assert alarm["key"] == key
        assert alarm["ends"] or {channel["name"] for channel in alarm["channels"]} == set(channels)
        assert feed.seen[alarm["index"]][0] == EPOCH + alarm["index"]


def test_telegraf_json():
    example, settings = recipe("Telegraf JSON")
    messages = [like(example, step, *row) for step, row in enumerate(ROWS)]
    other = {"name": "system", "tags": {}, "fields": {"uptime_format": "3 days"}, "timestamp": EPOCH}
    feed = Feed(**settings).send([other, *messages])
    assert_alarms(feed, "web-1", ["usage_user", "usage_system"])
    assert feed.skips == [(0, "filtered")]


def test_line_protocol():
    example, settings = recipe("InfluxDB line protocol")
    lines = [like(example, step, *row) + b"\nmem used=1i\n" for step, row in enumerate(ROWS)]
    feed = Feed(**settings).send([b"".join(lines[start : start + 10]) for start in range(0, len(lines), 10)])
    assert_alarms(feed, "cpu,cpu=cpu-total,host=web-1", ["usage_user", "usage_system"])


def test_kafka_connect():
    key, example, settings = recipe("Kafka Connect envelope")
    messages = [*(like(example, step, *row) for step, row in enumerate(ROWS)), None]
    feed = Feed(**settings).send(messages, [key.encode()] * len(messages))
    assert_alarms(feed, "7", ["pressure", "flow"])
    assert feed.skips == [(len(ROWS), "null_value")]


@pytest.mark.parametrize(
    ("title", "key"), [("Debezium", "p-7"), ("Kepware, Sparkplug and OPC UA", "k"), ("OpenTelemetry", "p-7")]
)
def test_rows_and_tags(title, key):
    example, settings = recipe(title)
    feed = Feed(**settings).send([like(example, step, *row) for step, row in enumerate(ROWS)])
    assert_alarms(feed, key, ["pressure", "flow"])


def test_batched_trades():
    example, settings = recipe("Batched trades")
    events = [json.loads(like(example, step, *row))["events"][0] for step, row in enumerate(ROWS)]
    feed = Feed(**settings).send([{"events": events[at : at + 7]} for at in range(0, len(events), 7)])
    assert_alarms(feed, "ETH-USD", ["price", "size"])


def test_exchange_tickers():
    example, settings = recipe("Exchange tickers")
    quotes = [quote for row in ROWS for quote in ((9, 9), row)]
    messages = [like(example, 0, *quote, replacing=("2501.30", "2501.40")) for quote in quotes]
    feed = Feed(**settings).send(messages, timestamps=[EPOCH * 1000 + 500 * i for i in range(len(quotes))])
    assert_alarms(feed, "ETHUSDT", ["bid", "ask"], ROWS[:-1])


def test_several_symbols():
    example, settings = recipe("Several symbols as one vector")
    quotes = [quote for eth, btc in ROWS for quote in (("BTCUSDT", btc), ("DOGEUSDT", 1), ("ETHUSDT", eth))]
    messages = [like(example, 0, *quote, replacing=("ETHUSDT", "2501.30")) for quote in quotes]
    feed = Feed(**settings).send(
        messages, timestamps=[EPOCH * 1000 + 1000 * i // 3 for i in range(len(quotes))]
    )
    assert_alarms(feed, "crypto", ["ETHUSDT", "BTCUSDT"], ROWS[:-1])


@pytest.mark.parametrize("kind", ["AVRO", "JSON"])
def test_schema_registry(registry, kind):
    example, settings = recipe("Avro, Protobuf and JSON Schema")
    registry.add(1, PUMP if kind == "AVRO" else {"type": "object"}, schemaType=kind)
    bodies = [like(example, step, *row) for step, row in enumerate(ROWS)]
    messages = [avro(1, PUMP, json.loads(body)) if kind == "AVRO" else framed(1, body) for body in bodies]
    feed = Feed(**settings | {"schema_registry_url": registry.url}).send(messages)
    assert_alarms(feed, "p-7", ["pressure", "flow"])
    assert len(registry.requests) == 1
