"""A period that comes again by an iCalendar rule (RFC 5545), at the same time on the local clock."""

import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain

from dateutil.rrule import rrulestr

from chasm_stream.periods.moments import Occurrences, Span

_PLAIN = ("HOURLY", "DAILY", "WEEKLY", "MONTHLY", "YEARLY")
_HOW = f"give {', '.join(_PLAIN).lower()}, or a rule such as FREQ=WEEKLY;BYDAY=SA,SU"


def check_pace(rule: str) -> None:
    if re.search("FREQ=(SECONDLY|MINUTELY)|INTERVAL=(0*(;|$)|-)", rule):
        raise ValueError(f"{rule!r} comes too often; the shortest step is an hour")


def recurring(start: datetime, end: datetime, written: str) -> Occurrences:
    rule, zone = written.strip().upper().removeprefix("RRULE:").rstrip(";"), start.tzinfo
    rule = f"FREQ={rule}" if rule in _PLAIN else re.sub(r"UNTIL=\d{8}\b", r"\g<0>T235959", rule)
    check_pace(rule)
    # dateutil wants the start to have a zone just if the rule's end has one.
    first = start if re.search(r"UNTIL=\w+Z", rule) else start.replace(tzinfo=None)
    try:
        starts = iter(rrulestr(f"RRULE:{rule}", dtstart=first))
        starts = chain([next(starts)], starts)
    except StopIteration:
        raise ValueError(f"repeat {written!r} never comes, from {start.isoformat()} on") from None
    except (ValueError, TypeError, LookupError):
        raise ValueError(f"repeat {written!r} can't be read; {_HOW}") from None
    length = end.astimezone(zone).replace(tzinfo=None) - start.replace(tzinfo=None)

    def before(horizon: datetime) -> Iterator[Span]:
        for each in starts:
            yield (begins := each.replace(tzinfo=zone)), begins + length
            if begins >= horizon:
                return

    return before
