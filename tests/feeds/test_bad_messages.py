"""No single message stops a worker, and an outage of the registry condemns none."""

import itertools
import random
import sys

import pytest

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.errors import RegistryUnavailable
from chasm_stream.feeds.formats import parser
from chasm_stream.feeds.settings import FeedSettings
from tests.feeds.registry import PUMP, avro, framed
from tests.feeds.support import changing_series, decode, essentials, expected_alarms
from tests.feeds.test_registry import MAPPING, reading, record_of
from tests.support.raw_produce import send_raw

STRAY_GUID, STRAY_ID = b"\1" + b"some other format", framed(7, b"x")


def tries(registry, values, most, topic="t"):
    """What a worker gets each time it tries the batch, until it needn't wait."""
    decoder = Decoder(FeedSettings(schema_registry_url=registry.url, **MAPPING))
    outcomes = []
    while len(outcomes) < most and outcomes[-1:] in ([], ["waits"]):
        try:
            outcomes.append(decoder.decode([b"k"] * len(values), values, [1] * len(values), topic))
        except RegistryUnavailable:
            outcomes.append("waits")
    return outcomes


def failing(part, failure):
    return lambda path: failure if part in path else None


@pytest.mark.parametrize("subject", ["t-value", "named.otherwise"])
@pytest.mark.parametrize(
    ("stray", "part", "status"),
    [*((STRAY_GUID, "/guids/", s) for s in (404, 400, 403, 405, 501)), (STRAY_ID, "/ids/7", 40301)],
)
def test_a_call_that_a_working_registry_refuses_rejects_at_once(registry, subject, stray, part, status):
    registry.add(1, PUMP, subject)
    registry.failure = failing(part, status)
    (decoded,) = tries(registry, [stray, reading(), stray], 1)
    assert decoded.events.positions.tolist() == [1]
    assert [(reject.position, reject.reason) for reject in decoded.rejects] == [
        (0, "unknown_schema"),
        (2, "unknown_schema"),
    ]
    assert f"HTTP {str(status)[:3]}" in decoded.rejects[0].detail


@pytest.mark.parametrize("failure", [500, "hang up"])
def test_an_error_for_one_schema_is_waited_out_for_a_while(registry, failure):
    registry.add(1, PUMP)
    registry.failure = failing("/ids/7", failure)
    *waits, decoded = tries(registry, [reading(), STRAY_ID], 30)
    assert waits == ["waits"] * 14
    assert (len(decoded.events), [reject.reason for reject in decoded.rejects]) == (1, ["unknown_schema"])


@pytest.mark.parametrize(
    "failure",
    [
        404,
        403,
        503,
        failing("/schemas/", 500),
        failing("/ids/1", 500),  # the topic's own schema
        lambda path: None if "/ids/2147483647" in path else 40301,  # credentials that may read nothing
    ],
)
def test_an_outage_is_waited_out_for_good(registry, failure):
    registry.add(1, PUMP, "t-value")
    registry.failure = failure
    assert tries(registry, [STRAY_GUID, reading()], 17) == ["waits"] * 17


@pytest.mark.parametrize("servers", [(404, None), (503, None), (404, None, None), (404, 404, None)])
def test_bad_servers_behind_a_balancer_condemn_no_message(registry, servers):
    random.seed(0)
    registry.add(1, PUMP)
    turns = itertools.cycle(servers)
    registry.failure = lambda _: next(turns)
    last = tries(registry, [reading()], 40, topic=None)[-1]
    assert last == "waits" or len(last.events) == 1


def test_a_stray_protobuf_message_where_protobuf_is_not_installed(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "chasm_stream.feeds.formats.protobuf", None)
    registry.add(7, "", schemaType="PROTOBUF")
    (reject,) = decode([STRAY_ID], schema_registry_url=registry.url).rejects
    assert "chasm-stream[registry]" in reject.detail


def test_a_schema_that_doubles_at_each_level(registry):
    schema = record_of("T0", a="null")
    for level in range(1, 30):
        schema = record_of(f"T{level}", a=schema, b=f"T{level - 1}")
    registry.add(7, schema)
    (reject,) = decode([STRAY_ID], schema_registry_url=registry.url).rejects
    assert "fields when written out" in reject.detail


def test_a_time_of_very_many_digits():
    (reject,) = decode([{"values": [1], "ts": "1" * 900_000 + "x"}]).rejects
    assert reject.reason == "bad_time"


def test_an_unforeseen_error_costs_only_its_message(monkeypatch):
    def parse_lines(data, parse=parser.parse_lines):
        return parse(data) if data != b"odd" else 1 / 0

    monkeypatch.setattr(parser, "parse_lines", parse_lines)
    decoded = decode([b"m a=1", None, b"odd", b"m a=2", None, b"?", b"m a=3"], format="influx")
    assert decoded.events.positions.tolist() == [0, 3, 6]
    assert decoded.events.values.tolist() == [[1], [2], [3]]
    assert [skip.position for skip in decoded.skips] == [1, 4]
    assert [reject.position for reject in decoded.rejects] == [2, 5]
    assert "ZeroDivisionError" in decoded.rejects[0].detail


@pytest.mark.parametrize("trouble", ["header names", "no call for GUIDs"])
def test_on_the_real_broker(deployment, registry, trouble):
    rows = changing_series()
    registry.add(1, PUMP)
    registry.failure = failing("/guids/", 404)
    values = [reading(step, *row) for step, row in enumerate(rows)]
    if trouble == "header names":
        odd = [(b"\xff\xfe", b"x"), (b"trace", b"1"), (b"\xc3", None)]
        named = [*odd, (b"__value_schema_id", values[-1][:5])]
        last = [(b"p", values[-2], odd), (b"p", b"junk", odd), (b"p", values[-1][5:], named)]
    else:
        odd = [(b"trace", b"1")]
        last = [(b"p", values[-2], odd), (b"p", STRAY_GUID, odd), (b"p", values[-1], odd)]
    deployment.create_input(1)
    deployment.send([(b"p", value) for value in values[:-2]])
    send_raw(deployment.kafka, deployment.input, last)
    settings = {"schema_registry_url": registry.url, **MAPPING}

    checked = deployment.command("check", **settings)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    deployment.run_to_end(**settings)
    assert essentials(deployment.alarms()) == expected_alarms(rows)
    assert deployment.observations(**settings) == {"p": len(rows)}
    assert [(value, headers["trace"]) for _, value, headers in deployment.dead_letters()] == [
        (last[1][1], b"1")
    ]


def test_many_dead_letters_with_bad_header_names_and_no_registry(deployment):
    deployment.create_input(1)
    send_raw(deployment.kafka, deployment.input, [(b"p", b"junk", [(b"\xff", b""), (b"trace", b"1")])] * 100)
    deployment.run_to_end()
    assert [headers["trace"] for *_, headers in deployment.dead_letters()] == [b"1"] * 100


@pytest.mark.parametrize(
    ("settings", "good", "message"),
    [
        ({"each": "r"}, {"values": [1], "r": [0]}, {"values": [0] * 4096, "r": [0] * 200_000}),
        (
            {"each": "r.*.s"},
            {"values": [1], "r": [{"s": [0]}]},
            {"values": [1], "r": [{"s": [0] * 2000} | dict.fromkeys(map(str, range(2000)), 0)] * 30},
        ),
        ({"each": "."}, [[1]], [[0] * 4096] + [[0]] * 5000),
        (
            {"format": "influx"},
            b"m a=1",
            b"m a=1\n" * 5000 + b"m a=1" + b"".join(b",a%d=1" % i for i in range(4000)),
        ),
    ],
    ids=["a shared vector", "shared members", "one wide item", "one wide line"],
)
def test_a_small_message_that_would_fill_the_memory(settings, good, message):
    decoded = decode([good, message, good], **settings)
    assert decoded.events.positions.tolist() == [0, 2]
    assert [reject[:2] for reject in decoded.rejects] == [(1, "too_large")]


@pytest.mark.parametrize(
    ("kind", "logical", "value"),
    [
        ("long", "timestamp-millis", 2**60),
        ("int", "date", 2**30),
        ("string", "uuid", "none"),
        ("bytes", "decimal", b"\x11" * 900_000),
    ],
    ids=["time", "date", "uuid", "decimal"],
)
def test_an_odd_avro_value_matters_only_if_it_is_used(registry, kind, logical, value):
    registry.add(1, record_of("R", flow="double", odd={"type": kind, "logicalType": logical, "precision": 9}))
    message = avro(1, record_of("R", flow="double", odd=kind), {"flow": 1.5, "odd": value})
    assert decode([message], schema_registry_url=registry.url, fields="flow").events.values.tolist() == [
        [1.5]
    ]
    (reject,) = decode([message], schema_registry_url=registry.url, fields="flow", time="odd").rejects
    assert reject.reason == "bad_time"
