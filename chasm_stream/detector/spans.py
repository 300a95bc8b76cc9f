"""Lengths that a setting gives in observations or in event time."""

from contextlib import suppress
from datetime import timedelta

from chasm_stream.durations import written_seconds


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
