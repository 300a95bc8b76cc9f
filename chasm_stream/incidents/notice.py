"""What the grouping is told of a key. Unlike alarms, notices don't depend on `min_severity`."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.channel import channel_name
from chasm_stream.detector.times import NO_TIME
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.times import SECOND
from chasm_stream.streams.results import Finding

_LONGEST_TEXT = 500
_EARLY = 4  # rows by which the estimate of a start tends to be early
_VERBS = {
    "level": ("fell", "rose"),
    "noise": ("became calmer", "became noisier"),
    "stuck": ("stuck", "stuck"),
}


class Notice(NamedTuple):
    """Notices sort into the order in which they are grouped. Times are nanoseconds of event time.

    "silent" and "heard" say whether a key with an open page still reports. The others stand for alarms.
    """

    time: int
    key: str
    row: int  # the alarm's index
    what: Literal["page", "escalation", "update", "end", "silent", "heard"]
    rarity: float = 0.0
    alarm_id: str = ""
    began: int = 0
    pace: int = 0  # from one of the key's rows to the next; 0 if that is not known
    symptom: str = ""
    summary: str = ""
    channel: str = ""  # the one that is most involved
    outcome: str = ""  # of an end
    is_history: bool = False  # Its event was in the topic before the deployment first started.
    lasts: bool = True  # A later alarm will end this page.

    @property
    def second(self) -> int:
        return self.time // SECOND


def notice_of(
    finding: Finding,
    record: Mapping[str, Any] | None,
    fallback_time: int = 0,
    is_history: bool = False,
    lasts: bool = True,
) -> Notice:
    """A page always has its `record`."""
    alarm, key = finding.alarm, key_text(finding.key)
    time = fallback_time if finding.time == NO_TIME else finding.time
    if alarm.ends is not None:
        return Notice(time, key, alarm.index, "end", outcome=alarm.outcome or "", is_history=is_history)
    if record is None or alarm.severity != "critical":
        return Notice(time, key, alarm.index, "update", float(alarm.rarity), is_history=is_history)
    age = 0 if alarm.start_time is None else max(time - alarm.start_time, 0)
    pace = age // max(alarm.index - alarm.start_index, 1)
    return Notice(
        time,
        key,
        alarm.index,
        "page" if alarm.escalates is None else "escalation",
        float(alarm.rarity),
        record["id"],
        time - age + min(age // 2, _EARLY * pace),
        pace,
        _symptom(alarm, finding.channel_names)[:_LONGEST_TEXT],
        record["summary"][:_LONGEST_TEXT],
        record["channels"][0]["name"][:_LONGEST_TEXT] if record["channels"] else "",
        is_history=is_history,
        lasts=lasts,
    )


def _symptom(alarm: Alarm, names: tuple[str, ...] | None) -> str:
    """What changed, without figures, so that keys can have it in common."""
    if not alarm.channels:
        return f"the {alarm.kind} changed"
    main = alarm.channels[0]
    name = channel_name(main.position, names)
    if main.measure in _VERBS and main.before is not None and main.after is not None:
        return f"{name} {_VERBS[main.measure][main.after > main.before]}"
    return f"the {main.measure or alarm.kind} of {name} changed"
