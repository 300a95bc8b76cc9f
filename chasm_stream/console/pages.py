"""The console's HTML, which `explain` also writes to a file."""

import time
from datetime import UTC, datetime
from typing import Any

import orjson

from chasm_stream.console.alarm import Alarm, Start
from chasm_stream.console.fleet.incident import OUTCOMES
from chasm_stream.console.picture import Picture
from chasm_stream.detector.alarm import BREACH_RARITY
from chasm_stream.report.rendering import DRAWING_SCRIPTS, Templates

_SCRIPTS = (*DRAWING_SCRIPTS, "readings.js", "refresh.js")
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
    """Round an estimate to two digits."""
    return int(float(f"{min(max(number, 1), 1e18):.2g}"))


def ago(epoch_seconds: float) -> str:
    seconds = time.time() - epoch_seconds
    spans = (f"{counted(int(seconds // size), unit)} ago" for unit, size in _UNITS if seconds >= size)
    return next(spans, "just now")


def shortened(name: str, length: int = 200) -> str:
    """Names tend to differ at their ends, so it is the middle that goes."""
    return name if len(name) <= length else f"{name[: length // 2]}…{name[-length // 2 :]}"


def indented(value: object) -> str:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode()


_TEMPLATES = Templates("chasm_stream.console", "chasm_stream.report")
_TEMPLATES.environment.filters |= {
    f.__name__: f for f in (about, ago, beginning, clock, counted, indented, shortened)
}
_TEMPLATES.environment.globals |= {"now": time.time, "outcomes": OUTCOMES, "breach_rarity": BREACH_RARITY}


def page(name: str, root: str | None, content: dict[str, Any] | None = None, **values: Any) -> str:
    """`root` leads to the console's home page, and is None in a file. `content` is for the page's scripts."""
    if picture := values.get("picture"):
        content = (content or {}) | (picture.content or {})
    return _TEMPLATES.render(name, _SCRIPTS, {"root": root, **(content or {})}, root=root, **values)


def standalone_explanation(alarm: Alarm, picture: Picture) -> str:
    return page("alarm.html", None, {"alarm": alarm.whole(), "faults": []}, alarm=alarm, picture=picture)
