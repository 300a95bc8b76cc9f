"""Durations as people write them in settings."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Annotated

from pydantic import BeforeValidator, Field

_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_WRITTEN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|m|h|d|w)\s*")


def written_seconds(text: str) -> float | None:
    """The seconds in a number with a unit, or None if the text is not one."""
    match = _WRITTEN.fullmatch(text)
    return float(match[1]) * _UNITS[match[2]] if match else None


def _to_seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    if (seconds := written_seconds(value)) is not None:
        return seconds
    try:
        return float(value)
    except ValueError:
        raise ValueError("give seconds, or a number with a unit: 250ms, 30s, 5m, 2h, 7d, 1w") from None


Seconds = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_to_seconds)]


class Span(str):
    """A length of event time, as it was written."""

    @property
    def seconds(self) -> float:
        return written_seconds(self) or 0.0


def rows_or_span(least: int, examples: str, value: object) -> int | Span | None:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f}s"
    if isinstance(value, str) and written_seconds(value):
        return Span(value.strip())
    with suppress(TypeError, ValueError):
        if least <= (rows := float(value)) <= 1e12 and not isinstance(value, bool):  # type: ignore[arg-type]
            return round(rows)
    if value is not None:
        raise ValueError(f"give {least} to 1e12 observations, or a duration with a unit: {examples}")
    return None
