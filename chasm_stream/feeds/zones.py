"""Time zones, and wall-clock times, of which an hour comes twice when summer time ends."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

HOUR = 3600 * 10**9
_DAY = 24 * HOUR
_QUARTER = HOUR // 4
# An event that is no further behind is merely late.
STRAGGLING = HOUR // 6
_MICROSECOND = timedelta(microseconds=1)
_MONTHS_OF_CHANGE = (2, 3, 4, 9, 10, 11)
OFFSET = r"(?:UTC|GMT) ?([-+]) ?(1[0-4]|0?[0-9])(?::?([0-5][0-9]))?"
# Hours ahead of UTC. Names that large zones share, such as IST and CST, are left out.
ABBREVIATIONS = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
ABBREVIATIONS |= {"EET": 2, "EEST": 3, "MSK": 3, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AEST": 10}
ABBREVIATIONS |= {"AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "MDT": -6, "MST": -7}
ABBREVIATIONS |= {"PDT": -7, "PST": -8, "Z": 0}


class UnknownZone(ValueError):
    """A time names its zone by letters that don't settle it."""


@lru_cache(maxsize=256)
def zone_of(name: str) -> tzinfo:
    """Raises ValueError."""
    if match := re.fullmatch(OFFSET, f"UTC{name}" if name.startswith(("+", "-")) else name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("give a zone such as Europe/Berlin, or an offset such as UTC-08:00") from None


def _checked(name: str) -> str:
    zone_of(name)
    return name


TimeZone = Annotated[str, AfterValidator(_checked)]


def in_abbreviated_zone(moment: datetime, letters: str, zone: str | None) -> datetime:
    """The stated zone has the first say on what the letters mean. Raises UnknownZone."""
    readings = [moment.replace(tzinfo=zone_of(zone), fold=fold) for fold in (0, 1)] if zone else []
    if named := [reading for reading in readings if reading.tzname() == letters]:
        return named[0]
    if letters in ABBREVIATIONS:
        return moment.replace(tzinfo=timezone(timedelta(hours=ABBREVIATIONS[letters])))
    # The database has no letters for many zones, such as Brazil's, and neither has an offset.
    if readings and not (readings[0].tzname() or "").isalpha():
        return readings[0]
    if zone:
        raise UnknownZone(f"is in {letters}, which time_zone {zone} is not at that time")
    raise UnknownZone(f"is in {letters}, which several zones are called; set time_zone, as in Asia/Kolkata")


def in_utc(local: NDArray[np.int64], zone: str | None) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Wall-clock times as UTC, and how much later each comes again; 0 for those that come once.

    Without a zone the times stay as they are, and any hour of a night of change may come again.
    """
    if zone is None:
        return local, np.where(_in_a_night_of_change(local), HOUR, 0)
    quarters, places = np.unique(local // _QUARTER, return_inverse=True)
    offsets, repeats = np.array([_offsets(zone, quarter) for quarter in quarters.tolist()])[places].T
    return local - offsets, repeats


def one_in_utc(local: int, zone: str | None) -> tuple[int, int]:
    """`in_utc` for a single time."""
    start, repeat = _quarter_in_utc(local // _QUARTER, zone)
    return start + local % _QUARTER, repeat


@lru_cache(maxsize=1024)
def _quarter_in_utc(quarter: int, zone: str | None) -> tuple[int, int]:
    times, repeats = in_utc(np.array([quarter * _QUARTER]), zone)
    return times.item(), repeats.item()


def is_second_pass(time: int, repeat: int, latest: int, usual_step: float) -> bool:
    """Whether a time that comes twice is the later one, given the latest time of its key."""
    return latest - time > STRAGGLING or (latest == time and usual_step > 0.75 * repeat)


def _in_a_night_of_change(times: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Clocks are changed in the night to a Sunday, in spring or autumn."""
    # 1970 began on a Thursday.
    near: NDArray[np.bool_] = (times - 2 * _DAY - 22 * HOUR) % (7 * _DAY) < 7 * HOUR
    months = times[near].view("datetime64[ns]").astype("datetime64[M]").view(np.int64) % 12 + 1
    near[near] = np.isin(months, _MONTHS_OF_CHANGE)
    return near


def _offsets(zone: str, quarter: int) -> tuple[int, int]:
    moment = datetime.fromtimestamp(quarter * 900, UTC).replace(tzinfo=zone_of(zone))
    first, second = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return first // _MICROSECOND * 1000, max((first - second) // _MICROSECOND * 1000, 0)
