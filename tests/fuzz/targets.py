"""For each parser, a function of bytes that must not raise, and inputs to start from."""

import io
import json
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path as File
from unittest import mock

import numpy as np

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import UNFORESEEN, Decoder
from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.expressions import Derivation, inputs_of
from chasm_stream.feeds.formats.avro import AvroReader
from chasm_stream.feeds.formats.protobuf import ProtobufReader
from chasm_stream.feeds.formats.registry_client import SchemaFile
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.dates import ORDERS, looks_like_clock, looks_like_date
from chasm_stream.feeds.spellings.numbers import NumberStyle, shown_style
from chasm_stream.feeds.times import TimeReader
from chasm_stream.files.messages import json_reading
from chasm_stream.files.options import Unreadable
from chasm_stream.files.reader import read_file
from tests.feeds.registry import PUMP, avro
from tests.feeds.test_otlp import metric, resource
from tests.feeds.test_protobuf_types import EVERYTHING, ODD_FIELDS, All, serialized

NESTED = {"t": 1, "a": [{"id": "x", "v": 1.5, "rows": [{"p": "2", "q": [3, 4]}]}, {"id": "y", "v": None}]}
JSON_SETTINGS = [
    {},
    {"format": "otlp"},
    {"each": "a.*.rows", "fields": "a.rows.p,a.rows.q", "key": "a.id"},
    {"fields": "a[id=*].v", "time": "t", "where": "t=1|2", "missing": "-1", "units": "x=W"},
]


@cache
def decoder(**settings):
    return Decoder(FeedSettings(**settings))


def outcomes(decoder, values):
    """Each message has events, or else one reason why not, which is a foreseen one."""
    decoded = decoder.decode([b"k"] * len(values), values, [1] * len(values))
    found = [[] for _ in values]
    for i, position in enumerate(decoded.events.positions):
        found[position].append(decoded.events.describe(i))
    for position, *why in decoded.rejects + decoded.skips:
        found[position].append(why)
    assert all(found)
    if any(UNFORESEEN in reject.detail for reject in decoded.rejects):
        decoder._decode([b"k"] * len(values), values, [1] * len(values))
    return found


def same_in_a_batch(decoder, values, size=4):
    """The faster paths give what the careful one does."""
    alone = [outcomes(decoder, [value])[0] for value in values]
    assert outcomes(decoder, values * size) == alone * size


def line_protocol(data):
    same_in_a_batch(decoder(format="influx"), [data])


def log_lines(data):
    same_in_a_batch(decoder(format="log", time="@time", time_format="day-first"), [data])
    outcomes(decoder(format="log"), [data])


def mapping(data):
    """A path, a line end and a JSON message."""
    path, _, message = data.partition(b"\n")
    for settings in JSON_SETTINGS:
        same_in_a_batch(decoder(**settings), [message])
    for name in "fields", "each", "key", "where":
        try:
            custom = Decoder(FeedSettings(**{name: path.decode()}))
        except (ValueError, ChasmError):
            continue
        same_in_a_batch(custom, [message])


@cache
def _avro_decoder():
    found = decoder(schema_registry_url="http://127.0.0.1", fields="pressure,flow", time="read_at")
    registry, reader = found._parser.registry, AvroReader("1", [json.dumps(PUMP)], 32)
    registry._reader = lambda _name: reader
    return found


def scanners(data):
    """Two messages with `|` between them. The first makes the template."""
    messages = data.split(b"|", 1)
    same_in_a_batch(decoder(), messages, 16 // len(messages))
    same_in_a_batch(_avro_decoder(), [b"\0\0\0\0\1" + body for body in messages], 16 // len(messages))


@cache
def _protobuf_reader():
    return ProtobufReader("1", [SchemaFile("all.proto", serialized(EVERYTHING), {})])


def protobuf(data):
    """As a body, and as a schema."""
    with suppress(BadMessage):
        json.dumps(_protobuf_reader()(data), allow_nan=False)
    with suppress(BadMessage):
        ProtobufReader("1", [SchemaFile(name, serialized(data), {}) for name in ("a", "b")])(b"\0")


def spellings(data):
    text = data.decode(errors="replace")
    looks_like_date(text), looks_like_clock(text)
    for time_format in None, "spreadsheet", *ORDERS:
        with suppress(BadMessage):
            TimeReader("auto", time_format).read(text)
    for style in NumberStyle(), NumberStyle(",", "kW"), shown_style(text.split(";")):
        style.read_leniently(text.split(";"))


def expressions(data):
    """Whatever is accepted can be computed, and gives no infinity."""
    try:
        derive = FeedSettings(derive=data.decode(errors="replace")).derive
    except ValueError:
        return
    channels = sorted({name for text in derive.values() for name in inputs_of(text)} - derive.keys())
    rows = np.resize([0, 1, -2.5, 1e300, np.nan, np.inf, 1e-300], (9, len(channels)))
    assert not np.isinf(Derivation(derive, channels).extend(rows)[:, len(channels) :]).any()


def file(data):
    with tempfile.NamedTemporaryFile() as written, suppress(ChasmError):
        File(written.name).write_bytes(data)
        list(read_file(written.name, FeedSettings()))


def _items(pieces):
    with suppress(Unreadable):
        return repr([item for batch in json_reading.JsonReader(iter(pieces)).batches() for item in batch])


def document(data):
    """As a file, and cut into pieces as a long one is."""
    file(data)
    text = data.decode(errors="replace")
    with mock.patch.object(json_reading, "_AHEAD", 1):
        assert _items(text[i : i + 7] for i in range(0, len(text), 7)) == _items([text])


def _npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


_ROWS = [{"time": f"2024-01-0{day}", "id": "ab"[day % 2], "flow": day * 1.5} for day in range(1, 7)]
_AVRO = avro(1, PUMP, {"pump": "p", "read_at": 1_700_000_000_000, "pressure": 1.5, "flow": 2.5})[5:]
TARGETS = {
    "line_protocol": (line_protocol, [b'm\\ x,t=1 a=1.5,b=2i,c=t 1700000000\n# c\nm,t=2 a=1,b="2\\""']),
    "log_lines": (log_lines, [b'[01/02/2024 1:05:00 PM +01:00] a/b {"values": [1, NaN]}', b"17 x: [1, 2]"]),
    "spellings": (
        spellings,
        [
            *(b"Jan 31, 2024 1:05 PM CET", b"20240131130500123", "2024年1月31日13時05分".encode()),
            *(b"31.01.24 13.05.00", b"2024-01-31T13:05:00.5+01:00", b"45292,5", b"1.5 ms"),
            "1.234,5 kW;(12);−3e2 W;$1,234".encode(),
        ],
    ),
    "expressions": (
        expressions,
        [b"s=ask - bid; r=log(s / `a``b`) * -2.5e1", b"{y: 'max(abs(a), sqrt(b.c), 1)', z: y + y}"],
    ),
    "scanners": (
        scanners,
        [b'{"values":[1.5,-2e3],"ts":17}|{"values":[0,3],"ts":1.5}', _AVRO + b"|" + _AVRO],
    ),
    "protobuf": (
        protobuf,
        [
            EVERYTHING.SerializeToString(),
            *(b"\0" + All(values={"a": 1}, single=0.1, **odd).SerializeToString() for odd in ODD_FIELDS),
        ],
    ),
    "mapping": (
        mapping,
        [
            *(
                path + b"\n" + json.dumps(NESTED).encode()
                for path in (b"a[id=x&v=1.5].v", b"a.*.rows", b"t=1")
            ),
            b"values\n"
            + json.dumps({"resourceMetrics": [resource(metric("x", asInt="1", flags=0))]}).encode(),
            b'x=a\\.b\n{"values": {"a": {"scale": 2, "value": "D8M="}}, "ts": "2024-01-01T00:00:00Z"}',
        ],
    ),
    "tables": (
        file,
        [
            b'Title\n\ntime;flow;"heat"\n;kW;C\n31.01.2024 10:00;1,5;2\n31.01.2024 11:00;2,5;-\n# end\n',
            b"sep=,\nkey,t,a\nx,1700000000,1.5\ny,1700000001,2.5\nx,1700000002,3\n",
            _npy(np.arange(6.0).reshape(3, 2) / 7),
            _npy(np.array([(1, 0.5), (2, 1.5)], [("time", "M8[s]"), ("flow", "f4")])),
        ],
    ),
    "documents": (
        document,
        [
            json.dumps({"data": _ROWS}, indent=0).encode(),
            b'{"columns":["a","b"],\n"index":[1,2],\n"data":[[1.5,2],[3,4.5]]}',
            b"\n".join(json.dumps({"events": [{"rows": _ROWS[i : i + 3]}]}).encode() for i in (0, 3)),
        ],
    ),
}
