"""The hours in which an exchange is closed, as periods: nights, weekends, holidays and lunch breaks."""

import difflib
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from chasm_stream.extras import needs_extra
from chasm_stream.periods.moments import ZONE_MARGIN, Occurrences, Span

with needs_extra("exchanges", "A period with `outside`"):
    import exchange_calendars

# Outside these years a clock is wrong, and the library's rules may fail.
_YEARS = range(1960, 2050)


def closed_hours(written: str) -> Occurrences:
    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if (name := names.get(written.strip().upper())) is None:
        close = difflib.get_close_matches(written.upper(), names, n=1)
        hint = f"did you mean {names[close[0]]}?" if close else "give its ISO 10383 code, such as XNYS"
        raise ValueError(f"outside: {written!r} is not a known exchange; {hint}")

    def between(since: datetime, until: datetime) -> Iterator[Span]:
        for year in range(since.year, until.year + 1):
            yield from _closed_in(name, year) if year in _YEARS else ()

    return between


@lru_cache(maxsize=64)
def _closed_in(name: str, year: int) -> list[Span]:
    first, last = datetime(year, 1, 1, tzinfo=UTC), datetime(year + 1, 1, 1, tzinfo=UTC)
    # A session can start on the day before its date.
    calendar = _calendar_class(name)((first - ZONE_MARGIN).date(), (last + ZONE_MARGIN).date())
    sessions = calendar.schedule[["open", "break_start", "break_end", "close"]]
    edges = [first, *sessions.stack().dropna().clip(first, last), last]
    return list(zip(edges[::2], edges[1::2], strict=True))


@lru_cache
def _calendar_class(name: str) -> Any:
    """The library refuses a year whose holidays it doesn't know, but the weekly hours still hold then."""
    bounded = type(exchange_calendars.get_calendar(name))
    no_bound = classmethod(lambda _: None)
    return type(bounded.__name__, (bounded,), {"bound_min": no_bound, "bound_max": no_bound})
