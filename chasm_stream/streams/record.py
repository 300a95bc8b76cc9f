"""The alarm as JSON, which alarm.schema.json describes."""

import hashlib
from collections.abc import Mapping
from typing import Any

import orjson

from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.times import time_text
from chasm_stream.streams.results import Finding

SCHEMA_VERSION = 1


def alarm_id(finding: Finding, source: Mapping[str, Any]) -> str:
    identity = [key_text(finding.key), finding.alarm.index, dict(source)]
    return hashlib.sha256(orjson.dumps(identity, option=orjson.OPT_SORT_KEYS)).hexdigest()[:32]


def alarm_record(
    finding: Finding, source: Mapping[str, Any], previous_id: str | None = None, page_id: str | None = None
) -> dict[str, Any]:
    """The ids are those of the key's last alarm and last page, the only ones that an alarm can refer to."""
    alarm = finding.alarm.to_dict(finding.channel_names)
    return {
        "schema_version": SCHEMA_VERSION,
        "id": alarm_id(finding, source),
        "key": key_text(finding.key),
        "index": alarm["index"],
        "time": time_text(finding.time),
        **alarm,
        "follows": None if finding.alarm.follows is None else previous_id,
        "escalates": None if finding.alarm.escalates is None else page_id,
        "ends": None if finding.alarm.ends is None else page_id,
        "start": {**alarm["start"], "time": time_text(finding.alarm.start_time)},
        "source": dict(source),
    }
