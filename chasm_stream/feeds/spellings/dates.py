"""Dates and times in the spellings that exports use.

dateutil and dateparser read neither 13.05.00 nor 20240131130500123, and swap a day and month that don't fit.
"""

import calendar
import re
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.zones import in_abbreviated_zone

# Patterns for strptime, after the date's parts have been joined by spaces.
ORDERS = {
    "year-first": ("%Y %m %d", "%y %m %d"),
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
}
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %b %d", "%b %Y", "%Y %m")
_AFTER_CLOCK = (
    r" *(?:(?P<half>[ap])\.?m\b\.?)? *"
    r"(?:uhr|(?P<zone>utc|gmt|(?:z|mez|mesz|msk|(?!OCT|SAT|SEPT)(?-i:[A-Z]{2,3}T))\b))? *"
    r"(?:(?P<sign>[+-])(?P<hours>[0-9]{2}|[0-9](?![0-9])):?(?P<minutes>[0-9]{2})?(?![0-9])"
    r"(?: [a-z]{3,4}$| ?\[[\w/+-]+\]?$)?)?"
)
_CLOCK = re.compile(
    r"(?<![0-9])([0-9]{1,2}):([0-9]{1,2})(?::([0-9]{1,2})(?:[.,:]([0-9]+))?)?" + _AFTER_CLOCK, re.IGNORECASE
)
_OTHER_CLOCK = (
    r"(?P<h>[0-9]{1,2})(?:(?P<mark>[-._])(?P<m>[0-9]{2})(?:(?P=mark)(?P<s>[0-9]{2})(?:[-._,](?P<f>[0-9]+))?)?"
    r"| ?[h時时](?: ?(?P<m2>[0-9]{2})(?:[m分] ?(?:(?P<s2>[0-9]{2})[s秒])?)?)?(?![a-z])|(?= ?[ap]\.?m\b))"
)
_WHOLE_DATE = (
    r"[0-9]{8}|[0-9]{1,4}[-/._年][0-9a-z]{1,9}[-/._月][0-9]{1,4}[.日]?"
    r"|(?:[a-z]+,? )?(?:[0-9]{1,2}\.? [a-z]+|[a-z]+ [0-9]{1,2}),? [0-9]{4}"
)
_LONE_CLOCK = re.compile(_OTHER_CLOCK + r"(?P<rest> ?[ap]\.?m\.?)?", re.IGNORECASE)
_WITH_OTHER_CLOCK = re.compile(
    rf"(?P<date>{_WHOLE_DATE})(?:[-_T ,]+|(?<=日)){_OTHER_CLOCK}(?P<rest>.*)", re.I
)
_WITH_COMPACT_CLOCK = re.compile(
    rf"(?P<date>[0-9]{{8}}|(?:{_WHOLE_DATE})(?=[-_T ]))[-_T ]?"
    r"(?P<h>[0-9]{2})(?:(?P<m>[0-9]{2})(?:(?P<s>[0-9]{2})(?:[.,_]?(?P<f>[0-9]{1,9}))?)?)?"
    r"(?P<rest>Z| ?[-+][0-9]{2}:?[0-9]{2}| [a-z]{3,4})?",
    re.IGNORECASE,
)
_APACHE = re.compile(r"(?<=/[0-9]{4}):")
_PARTS = re.compile(r"[0-9]+|[a-zä]+")
_DATE_CHARACTERS = re.compile(r"[\w ,./-]{0,40}")
_MAY_BE_A_DATE = re.compile(r"[0-9]{8}|[0-9][-/._年 ]+[0-9]+[-/._月 ]+[0-9]|[0-9]{4}[-/][0-9]|[^\W\d]{3}")
_MONTHS = {name.lower(): name[:3] for name in (*calendar.month_name[1:], *calendar.month_abbr[1:], "Sept")}
_MONTHS |= {"mär": "Mar", "mrz": "Mar", "mai": "May", "okt": "Oct", "dez": "Dec"}
_NOISE = {name.lower() for name in (*calendar.day_name, *calendar.day_abbr)}
_NOISE |= {"t", "st", "nd", "rd", "th", "at", "of"}
_LONGEST = 80


def read_date(cell: str, order: str, zone: str | None = None) -> datetime:
    """The result has a zone only if the cell names one, read in the light of `zone`. Raises ValueError."""
    moment, letters = _read(cell, order)
    return in_abbreviated_zone(moment, letters, zone) if letters else moment


def date_or_none(cell: str, order: str) -> datetime | None:
    """Read the date and time as the cell has them, and ignore its zone."""
    try:
        return _read(cell, order)[0].replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None


def looks_like_date(cell: str) -> bool:
    may_be = len(cell) < _LONGEST and _MAY_BE_A_DATE.search(cell)
    return bool(may_be) and any(date_or_none(cell, order) for order in ORDERS)


def looks_like_clock(cell: str) -> bool:
    """18.00 and 18-00 are not counted, since they are more often a number or a range."""
    cell = cell.strip()
    if ":" in cell:
        return _CLOCK.fullmatch(cell) is not None
    match = _LONE_CLOCK.fullmatch(cell)
    return bool(match and (match["s"] or match["m2"] or match["rest"]) and is_time_of_day(cell))


def is_time_of_day(cell: str) -> bool:
    return date_or_none(f"2000-01-01 {cell}", "year-first") is not None


def _read(cell: str, order: str) -> tuple[datetime, str | None]:
    """The time, and the letters of its zone if it has those and no offset."""
    cell = _APACHE.sub(" ", cell.strip(" []").replace("\u202f", " ").replace("\xa0", " "))
    if other := _WITH_COMPACT_CLOCK.fullmatch(cell) or _WITH_OTHER_CLOCK.fullmatch(cell):
        part = other.groupdict()
        minute, second = (part[name] or part.get(f"{name}2") or 0 for name in "ms")
        cell = f"{part['date']} {part['h']}:{minute}:{second}.{part['f'] or 0}{part['rest'] or ''}"
    clock = _CLOCK.search(cell)
    day = _day(f"{cell[: clock.start()]} {cell[clock.end() :]}" if clock else cell, order)
    if day is None:
        raise ValueError(f"{quoted(cell)} is not a date like the others ({order.replace('-', ' ')})")
    if clock is None:
        return day, None
    hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError(f"{quoted(cell)} has no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    microsecond = int((clock[4] or "").ljust(6, "0")[:6])
    moment = day + timedelta(0, (hour * 60 + minute) * 60 + second, microsecond)
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return moment.replace(tzinfo=timezone(-offset if clock["sign"] == "-" else offset)), None
    return moment, clock["zone"] and clock["zone"].upper()


@lru_cache(maxsize=1024)
def _day(date: str, order: str) -> datetime | None:
    if not _DATE_CHARACTERS.fullmatch(date):
        return None
    parts = [_MONTHS.get(part, part) for part in _PARTS.findall(date.lower()) if part not in _NOISE]
    if len(parts) == 2 and "".join(parts).isdigit() and not re.search("[0-9][-/][0-9]", date):
        return None  # 2024.5 is a number, though 2024-05 is a month
    if len(parts) == 1 and len(digits := parts[0]) == 8 and digits.startswith(("19", "20")):
        parts = [digits[:4], digits[4:6], digits[6:]]
    if len(parts) not in (2, 3) or not all(part.isdigit() or part.lower() in _MONTHS for part in parts):
        return None
    for pattern in (*_UNAMBIGUOUS, *ORDERS[order]):
        try:
            day = datetime.strptime(" ".join(parts), pattern)
        except ValueError:
            continue
        return day if 1685 < day.year < 2255 else None
    return None
