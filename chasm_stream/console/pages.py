"""The console's HTML, which `explain` also writes to a file."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import orjson

from chasm_stream.console.alarm import Alarm, Start
from chasm_stream.console.index import Entry
from chasm_stream.console.picture import Picture
from chasm_stream.report.rendering import DRAWING_SCRIPTS, Templates

_SCRIPTS = (*DRAWING_SCRIPTS, "readings.js")
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


def clock(moment: datetime | float | str) -> str:
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    elif not isinstance(moment, datetime):
        moment = datetime.fromtimestamp(moment, UTC)
    return moment.strftime("%Y-%m-%d %H:%M:%S")


def beginning(start: Start) -> str:
    when = f"{clock(start.time)} UTC" if start.time else f"observation {start.index:,}"
    return f"{when} or earlier" if start.or_earlier else when


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def about(number: float) -> int:
    """To two digits, which is all that an estimate deserves."""
    return int(float(f"{min(max(number, 1), 1e18):.2g}"))


def ago(epoch_seconds: float) -> str:
    seconds = time.time() - epoch_seconds
    spans = (f"{counted(int(seconds // size), unit)} ago" for unit, size in _UNITS if seconds >= size)
    return next(spans, "just now")


def extent(episode: Sequence[Entry]) -> tuple[int, float]:
    """The number of its keys, and when it began."""
    return len({entry.key for entry in episode}), min(entry.began for entry in episode)


def indented(value: object) -> str:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2).decode()


_TEMPLATES = Templates("chasm_stream.console", "chasm_stream.report")
_TEMPLATES.environment.filters |= {
    f.__name__: f for f in (about, ago, beginning, clock, counted, extent, indented)
}


def page(name: str, **values: Any) -> str:
    return _TEMPLATES.render(name, **values)


def page_with_picture(
    name: str,
    picture: Picture,
    alarm: Alarm | None = None,
    spans: Sequence[tuple[float, float]] = (),
    **values: Any,
) -> str:
    """`spans` are the times of the key's faults."""
    content = {
        "charts": [],
        "alarm": alarm and alarm.whole(),
        "faults": spans,
        "root": values["root"],
        **(picture.content or {}),
    }
    return _TEMPLATES.render(name, _SCRIPTS, content, picture=picture, alarm=alarm, **values)


def page_with_pictures(name: str, pictures: Sequence[Picture], **values: Any) -> str:
    content = {"charts": [], "root": values["root"], "pictures": [picture.content for picture in pictures]}
    return _TEMPLATES.render(name, _SCRIPTS, content, **values)


def standalone_explanation(alarm: Alarm, picture: Picture) -> str:
    return page_with_picture(
        "alarm.html",
        picture,
        alarm,
        root=None,
        warnings=[],
        together=0,
        others=[],
        incident=None,
        fault_status="",
    )
