"""The zone that a file names for its local times: in their column's name, in a title or in a column."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from chasm_stream.feeds.zones import ABBREVIATIONS, OFFSET, zone_of
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.options import Unreadable, listed

_ZONE_WORDS = {"tz", "zone", "timezone", "tzid"}
# Besides those of one meaning: names that several zones share, and loggers' "local standard time".
_LETTERS = "|".join([*(name for name in ABBREVIATIONS if name != "Z"), "IST|CST|CDT|AST|ADT|LST|LDT|LT"])
_MENTION = re.compile(rf"(?<![^\W_])(?:{OFFSET}|[A-Z][a-z]+(?:/[A-Z][\w-]+)+|{_LETTERS})(?![^\W_])")
_BARE_OFFSET = re.compile(r"[-+][0-9]{2}:[0-9]{2}")
_SAYS_ZONE = re.compile(r"zone|\btz\b|\btimes\b|\btimestamps\b", re.IGNORECASE)


def named_zone(times: Sequence[Column], columns: Sequence[Column], titles: Sequence[str]) -> str | None:
    """Return a value for `time_zone`. Raises Unreadable if what the file names is not one zone."""
    names = [column.name for column in times]
    own = [*names, *(column.words[-1].upper() for column in times if column.words[-1] != "lt")]
    cells = [c for column in columns if _ZONE_WORDS.intersection(column.words) for c in set(column.filled)]
    for texts in own, cells, titles:
        found = sorted({name for text in texts for name in _mentions(text, texts is not titles)})
        if found := [name for name in found if name not in ("UTC", "GMT")] or found[:1]:
            if len(found) > 1 or not (found[0] in ABBREVIATIONS or _is_a_zone(found[0])):
                cause = f"the times are said to be in {listed(found, 5)}, which is not one known zone"
                raise Unreadable(f"{cause}; name it with --time-zone, as in America/Chicago or UTC-06:00")
            hours = ABBREVIATIONS.get(found[0])
            return found[0] if hours is None else f"UTC{hours:+03}:00" if hours else None
    return None


def _mentions(text: str, is_about_the_times: bool) -> Iterator[str]:
    """In a title, letters count only if they are said to be the zone, or stand alone as a unit does."""
    for match in _MENTION.finditer(text):
        if _is_a_zone(match[0]) or "/" not in match[0]:
            yield from [match[0]] * bool(is_about_the_times or match[0] == text or _SAYS_ZONE.search(text))
    if (is_about_the_times or _SAYS_ZONE.search(text)) and "UTC" not in text and "GMT" not in text:
        yield from (f"UTC{offset}" for offset in _BARE_OFFSET.findall(text))


def _is_a_zone(name: str) -> bool:
    with suppress(ValueError):
        return bool(zone_of(name))
    return False
