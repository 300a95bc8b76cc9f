"""Times as a caller gives them, to epoch nanoseconds."""

from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from chasm_stream.detector.runtime.fields import Array

NO_TIME = -(2**63)

_LIMITS = np.array(["1678", "2262"], "datetime64[s]")


def alarm_times(time: int, start_time: int) -> dict[str, Any]:
    """Return an alarm's time fields. A start means nothing without the time that it is counted from."""
    has_start = NO_TIME not in (time, start_time)
    return {"time": None if time == NO_TIME else time, "start_time": start_time if has_start else None}


def nanoseconds(times: Any) -> Array:
    """Takes datetime64 or datetimes, of which those without a zone are UTC. NaT and None are NO_TIME."""
    given = np.asarray(times)
    if given.dtype.kind == "O":
        given = np.array([_moment(each) for each in given.flat], "datetime64[us]").reshape(given.shape)
    if given.dtype.kind != "M" and given.size:
        raise ValueError(f"times must be numpy datetime64 or datetimes, not {given.dtype}")
    seconds = given.astype("datetime64[s]")
    if ((seconds < _LIMITS[0]) | (seconds >= _LIMITS[1])).any():
        raise ValueError("times must lie between the years 1678 and 2261")
    return given.astype("datetime64[ns]").astype(np.int64)


def _moment(time: object) -> object:
    if time is None or time != time:
        return "NaT"
    if isinstance(time, datetime) and time.tzinfo is not None:
        return time.astimezone(UTC).replace(tzinfo=None)
    if not isinstance(time, date | np.datetime64):
        raise ValueError(f"times must be numpy datetime64 or datetimes, not {type(time).__name__}")
    return time
