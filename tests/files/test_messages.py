"""Messages of many producers, which all hold the readings of the clean table."""

import base64
import json
from datetime import datetime

import pytest
import yaml

from tests.feeds.support import Feed
from tests.files.support import (
    TIMES,
    VALUES,
    assert_reads_as_the_clean_table,
    detect,
    json_lines,
    printed_config,
    rows,
    text,
    timed,
)
from tests.files.writers import NAMES, RECORDS, epoch, ms, rescaled


def lines(shape):
    return json_lines(lambda t, *values: shape(t, dict(zip(NAMES, values, strict=True))))


def batched(shape, size=5):
    return "".join(json.dumps(shape(RECORDS[i : i + size])) + "\n" for i in range(0, len(RECORDS), size))


def logged(prefix):
    return "".join(
        f'{moment:{prefix}}{{"flow": {a}, "heat": {b}}}\n'
        for moment, (a, b) in zip(TIMES, VALUES, strict=True)
    )


def unscaled(number):
    return base64.b64encode(round(number * 10**4).to_bytes(4, signed=True)).decode()


def connect(time, values):
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "4"}}
    row = {"type": "struct", "field": "after", "fields": [decimal | {"field": name} for name in NAMES]}
    after = {"read_at": ms(time) * 1000} | {name: unscaled(value) for name, value in values.items()}
    payload = {"before": after, "after": after, "source": {"lsn": ms(time) % 997}, "op": "u", "ts_ms": 1}
    return {"schema": {"type": "struct", "fields": [row], "version": 1}, "payload": payload}


MESSAGES = {
    "kepware, in any order": lines(
        lambda t, v: {
            "timestamp": ms(t),
            "values": [{"id": f"Line1.PLC.{n}", "v": v[n], "q": True, "t": ms(t)} for n in NAMES][
                :: -1 if ms(t) % 7 == 1 else 1
            ],
        }
    ),
    "sparkplug": lines(
        lambda t, v: {
            "timestamp": ms(t),
            "metrics": [
                {"name": "A/flow", "alias": 1, "timestamp": ms(t), "dataType": 10, "doubleValue": v["flow"]},
                {"name": "A/on", "alias": 2, "timestamp": ms(t), "dataType": 11, "booleanValue": True},
                {"name": "A/heat", "alias": 3, "timestamp": ms(t), "dataType": 9, "floatValue": v["heat"]},
            ],
            "seq": ms(t) // 3_600_000 % 256,
        }
    ),
    "opc ua": lines(
        lambda t, v: [
            {"NodeId": f"ns=2;s=A.{n}[0]", "Value": {"Value": v[n], "SourceTimestamp": t, "StatusCode": 0}}
            for n in NAMES
        ]
    ),
    "senml": lines(lambda t, v: {"bt": ms(t) / 1000, "e": [{"n": n, "u": "Cel", "v": v[n]} for n in NAMES]}),
    "numbered tags": lines(
        lambda t, v: {
            "at": t,
            "data": {"tags": [{"id": 7 + i, "val": str(v[n])} for i, n in enumerate(NAMES)]},
        }
    ),
    "tags with any words": lines(lambda t, v: {"at": t, "points": [{"what": n, "is": v[n]} for n in NAMES]}),
    "pairs of name and reading": lines(
        lambda t, v: {"t": t, "r": list(v.items())[:: -1 if ms(t) % 7 == 1 else 1]}
    ),
    "tags in a list of one": lines(
        lambda t, v: {
            "t": t,
            "d": [{"tags": [{"name": n, "value": v[n]} for n in NAMES][:: -1 if ms(t) % 7 == 1 else 1]}],
        }
    ),
    "readings with their own times": lines(
        lambda t, v: {n: {"value": v[n], "ts": ms(t) - 5} for n in NAMES} | {"t": ms(t)}
    ),
    "trades, where v is no value": batched(
        lambda records: {
            "ts": ms(records[-1]["time"]),
            "data": [{"p": r["flow"], "v": r["heat"], "t": ms(r["time"])} for r in records],
        }
    ),
    "a list of rows": batched(lambda records: records),
    "rows under a name": batched(lambda records: {"sent": ms(records[0]["time"]), "rows": records}),
    "a list of candles": batched(lambda records: [[ms(r["time"]), r["flow"], r["heat"]] for r in records]),
    "candles as text": lines(lambda t, v: [ms(t), *map(str, v.values()), ms(t) + 3_599_999]),
    "a time in an array": lines(lambda t, v: [t, *v.values()]),
    "a time among the values": lines(lambda t, v: {"values": {**v, "time": ms(t) // 1000}}),
    "a second time among the values": lines(lambda t, v: {"ts": t, "values": [*v.values(), ms(t) + 5]}),
    "text among the values": lines(lambda t, v: {"ts": t, "values": {**v, "mode": "auto", "on": True}}),
    "an epoch of any name": lines(lambda t, v: {"E": ms(t), **v}),
    "compact ts": lines(
        lambda t, v: {"ts": int(f"{datetime.fromisoformat(t):%Y%m%d%H%M%S}000"), "values": v}
    ),
    "date and clock": lines(lambda t, v: {"date": t[:10], "clock": t[11:], **v}),
    "units": lines(lambda t, v: {"t": t, "flow": rescaled(v["flow"], "W", "kW"), "heat": f"{v['heat']} °C"}),
    "decimal commas": lines(lambda t, v: {"t": t} | {n: str(v[n]).replace(".", ",") for n in NAMES}),
    "connect decimals": lines(connect),
    "decimals with their scale": lines(
        lambda t, v: {"at": t} | {n: {"scale": 4, "value": unscaled(v[n])} for n in NAMES}
    ),
    "a logger's prefix": logged("%Y-%m-%d %H:%M:%S,000 INFO readings: "),
    "a prefix in brackets": logged("[%d/%b/%Y:%H:%M:%S +0000] "),
    "an mqtt topic": logged("%Y-%m-%dT%H:%M:%S+0000 plant/pump "),
    "line protocol with a time and a flag": "".join(
        f'm a={a},b={b},seen={t}i,ok=true,q="good" {t}000000000\n' for t, a, b in rows(epoch)
    ),
}


@pytest.mark.parametrize("form", MESSAGES)
def test_form(form):
    assert_reads_as_the_clean_table(MESSAGES[form])


@pytest.mark.parametrize("form", MESSAGES)
def test_the_printed_config_reads_the_same_messages(form):
    feed = Feed(**yaml.safe_load(printed_config(MESSAGES[form]))).send(MESSAGES[form].encode().splitlines())
    assert timed(feed.alarms) == timed(detect(text()).alarms)
    assert not feed.rejects


def test_the_printed_config_holds_no_secret():
    assert "s3cret" not in printed_config(text(), "--schema-registry-auth", "me:s3cret", "--arl0", "1e6")
