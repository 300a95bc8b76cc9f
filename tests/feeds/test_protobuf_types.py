"""Maps, well-known types and references, against what Protobuf's own JSON gives where it can."""

import base64
import math
import random
import struct

import pytest
from google.protobuf import (
    any_pb2,
    duration_pb2,
    json_format,
    message_factory,
    struct_pb2,
    text_format,
    timestamp_pb2,
    wrappers_pb2,
)
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool

from chasm_stream.feeds.formats.parser import Parser
from chasm_stream.feeds.settings import FeedSettings
from tests.feeds.registry import framed
from tests.feeds.support import changing_series, decode, essentials, expected_alarms

KNOWN = [any_pb2, duration_pb2, struct_pb2, timestamp_pb2, wrappers_pb2]
SCALARS = {"double", "float", "int64", "uint32", "sint32", "bool", "string", "bytes"}


def fields(**types):
    lines = []
    for number, (name, kind) in enumerate(types.items(), 1):
        label, kind = "REPEATED" if kind.endswith("[]") else "OPTIONAL", kind.removesuffix("[]")
        kind = f"type: TYPE_{kind.upper()}" if kind in SCALARS else f'type_name: "{kind}"'
        lines.append(f'field {{ name: "{name}" number: {number} label: LABEL_{label} {kind} }}')
    return " ".join(lines)


def file_of(body, imports=(), package="plant"):
    text = f'name: "default" package: "{package}" syntax: "proto3" dependency: {list(imports)} {body}'
    return text_format.Parse(text, FileDescriptorProto())


def serialized(file):
    return base64.b64encode(file if isinstance(file, bytes) else file.SerializeToString()).decode()


def add(registry, number, file, subject="s", references=()):
    references = [{"name": name, "subject": of, "version": version} for name, of, version in references]
    registry.add(number, "syntax", subject, serialized(file), schemaType="PROTOBUF", references=references)


EVERYTHING = file_of(
    f"""message_type {{ name: "All" {
        fields(
            values="ValuesEntry[]",
            flow="double",
            single="float",
            singles="float[]",
            count="int64",
            small="uint32",
            on="bool",
            name="string",
            raw="bytes",
            mode="Mode",
            inner="All",
            extra=".google.protobuf.Any",
            at=".google.protobuf.Timestamp",
            took=".google.protobuf.Duration",
            loose=".google.protobuf.Value",
            struct=".google.protobuf.Struct",
            wrapped=".google.protobuf.FloatValue",
        )
    }
      nested_type {{ name: "ValuesEntry" options {{ map_entry: true }} {
        fields(key="string", value="double")
    } }} }}
    enum_type {{ name: "Mode" value {{ name: "OFF" number: 0 }} value {{ name: "ON" number: 1 }} }}""",
    [module.DESCRIPTOR.name for module in KNOWN],
)
POOL = DescriptorPool()
for module in KNOWN:
    POOL.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
POOL.Add(EVERYTHING)
All = message_factory.GetMessageClass(POOL.FindMessageTypeByName("plant.All"))


def sent(message):
    return framed(1, b"\0" + message.SerializeToString())


def packed(message):
    return {"type_url": f"x/{message.DESCRIPTOR.full_name}", "value": message.SerializeToString()}


ODD_FIELDS = [
    {"extra": {"type_url": "type.googleapis.com/other.Unknown", "value": b"\x08\x01"}},
    {"extra": {"type_url": "x/plant.All", "value": b"\xff"}},
    {"extra": {"value": b"\x08\x01"}},
    {"extra": packed(All(at={"seconds": 2**60}))},
    {"at": {"seconds": 2**60}},
    {"at": {"seconds": 1, "nanos": -1}},
    {"took": {"seconds": 2**60}},
    {"loose": {"number_value": math.nan}},
    {"loose": {"list_value": struct_pb2.ListValue(values=[{"number_value": math.inf}])}},
]


@pytest.fixture
def url(registry):
    add(registry, 1, EVERYTHING)
    return registry.url


def test_gives_what_protobuf_s_own_json_does(url):
    chance, parser = random.Random(0), Parser(FeedSettings(schema_registry_url=url))
    for _ in range(300):
        singles = struct.unpack("8f", chance.randbytes(32))
        members = {
            "values": {"a": 1.5, "b": 0},
            "flow": chance.choice([0.1, math.nan, -math.inf]),
            "single": chance.choice([0.9, 3.4028235e38, 1e-45, math.inf]),
            "singles": singles,
            "count": -(2**60),
            "small": 7,
            "on": True,
            "name": "é",
            "raw": b"\xff",
            "mode": chance.choice([1, 9]),
            "inner": {"flow": 2},
            "extra": packed(chance.choice([All(flow=1), wrappers_pb2.Int64Value(value=3)])),
            "at": {"seconds": 1, "nanos": 5000},
            "took": {"seconds": 3},
            "loose": chance.choice([{}, {"null_value": 0}, {"string_value": ""}, {"number_value": 0}]),
            "struct": {"a": [1, None, {"b": False}]},
            "wrapped": {"value": chance.choice([0, 0.1])},
        }
        message = All(**{name: value for name, value in members.items() if chance.random() < 0.6})
        expected = json_format.MessageToDict(message, True, True, descriptor_pool=POOL)
        (document,) = parser.parse([b"k"], [sent(message)], [0], [], []).documents
        assert (document, list(document)) == (expected, list(expected))


@pytest.mark.parametrize("field", ["values", "struct"])
def test_a_map_s_channels_are_in_the_order_of_their_names(url, field):
    names = [f"tag{number:02}" for number in range(20)]
    message = All(**{field: dict.fromkeys(reversed(names), 1.0)})
    assert decode([sent(message)], schema_registry_url=url, fields=field).events.layouts == [tuple(names)]


@pytest.mark.parametrize("odd", ODD_FIELDS)
def test_an_odd_field_that_is_not_watched_does_no_harm(url, odd):
    decoded = decode([sent(All(flow=1.5, **odd))], schema_registry_url=url, fields="flow")
    assert (decoded.events.values.tolist(), decoded.rejects) == ([[1.5]], [])


def test_an_odd_field_that_is_watched_is_judged_as_any_other(url):
    message = sent(All(flow=1.5, at={"seconds": 2**60}, loose={"number_value": math.nan}))
    events = decode([message], schema_registry_url=url, fields="flow,loose").events
    assert events.describe(0)["values"] == {"flow": 1.5, "loose": None}
    (reject,) = decode([message], schema_registry_url=url, fields="flow", time="at").rejects
    assert (reject.reason, "out of range" in reject.detail) == ("bad_time", True)


def test_any_within_any_without_end(url):
    message = All()
    for _ in range(1000):
        message = All(flow=1.5, extra=packed(message))
    events = decode([sent(message)], schema_registry_url=url, fields="extra.extra.flow").events
    assert events.values.tolist() == [[1.5]]


@pytest.mark.parametrize("type_name", ["Tag", ".plant.Tag"])
@pytest.mark.parametrize("second", [("tag.proto", "tag", 2), ("renamed.proto", "tag", 2)])
@pytest.mark.parametrize("order", [1, -1])
def test_each_file_gets_the_version_that_it_refers_to(registry, type_name, second, order):
    for number, name in (11, "old"), (12, "new"):
        add(registry, number, file_of(f'message_type {{ name: "Tag" {fields(**{name: "double"})} }}'), "tag")
    middle = file_of(f'message_type {{ name: "Middle" {fields(tag=type_name)} }}', ["tag.proto"])
    add(registry, 13, middle, "middle", [("tag.proto", "tag", 1)])
    root = f'message_type {{ name: "Root" {fields(tag=type_name, middle="Middle")} }}'
    references = [second, ("middle.proto", "middle", 1)][::order]
    add(registry, 1, file_of(root, [name for name, *_ in references]), references=references)
    body = b"\x0a\x09\x09" + struct.pack("<d", 1.5) + b"\x12\x0b\x0a\x09\x09" + struct.pack("<d", 2.5)
    decoded = decode(
        [framed(1, b"\0" + body)], schema_registry_url=registry.url, fields="tag.new,middle.tag.old"
    )
    assert decoded.rejects == []
    assert decoded.events.describe(0)["values"] == {"new": 1.5, "old": 2.5}


def test_maps_and_odd_fields_on_the_real_broker(deployment, url):
    rows, names = changing_series(dim=5), "abcde"
    messages = [
        All(values=dict(zip(names, row, strict=True)), **ODD_FIELDS[step % len(ODD_FIELDS)])
        for step, row in enumerate(rows)
    ]
    deployment.create_input(1)
    deployment.send([(b"p", sent(message)) for message in messages])
    deployment.run_to_end(schema_registry_url=url)
    assert deployment.dead_letters() == []
    assert essentials(deployment.alarms()) == expected_alarms(rows)
