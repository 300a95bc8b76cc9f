"""Decoded events, held as columns so that a batch costs no object for each event."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.times import time_text

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# The names of an event's channels or, for an array of values, just their number.
Layout = tuple[str, ...] | int
_MOST_PADDING = 16_000_000


def width_of(layout: Layout) -> int:
    return layout if isinstance(layout, int) else len(layout)


def names_of(layout: Layout) -> tuple[str, ...]:
    """Return the channels' names, as alarms give them."""
    return tuple(f"x{place}" for place in range(layout)) if isinstance(layout, int) else layout


class TooUneven(Exception):
    """Padding the events to the widest would take too much memory."""


def check_even(widths: Ints) -> None:
    if len(widths) and len(widths) * widths.max() - widths.sum() > _MOST_PADDING:
        raise TooUneven


class Event(NamedTuple):
    """One event, on its way into `Events`."""

    position: int
    key: bytes
    time: int
    has_own_time: bool
    layout: Layout
    values: list[float]
    repeat: int = 0


@dataclass(slots=True)
class Events:
    """Events in message order."""

    positions: Ints
    keys: list[bytes]
    times: Ints  # epoch nanoseconds, or NO_TIME
    has_own_time: Flags  # False where the Kafka timestamp stands in
    layouts: list[Layout]
    layout_ids: Ints  # each event's place in `layouts`
    values: Floats  # a row an event, padded with NaN to the widest
    # How much later the wall clock shows each time again, in the hour that autumn repeats. None is all 0.
    repeats: Ints | None = None
    sent_ms: Sequence[int] | None = None  # Kafka timestamps, by position; a file has none

    def __post_init__(self) -> None:
        if self.repeats is not None and not self.repeats.any():
            self.repeats = None

    def __len__(self) -> int:
        return len(self.keys)

    def layout(self, i: int) -> Layout:
        return self.layouts[int(self.layout_ids[i])]

    @property
    def widths(self) -> Ints:
        return np.array(list(map(width_of, self.layouts)), np.int64)[self.layout_ids]

    def take(self, indices: Ints) -> "Events":
        return Events(
            self.positions[indices],
            list(map(self.keys.__getitem__, indices.tolist())),
            self.times[indices],
            self.has_own_time[indices],
            self.layouts,
            self.layout_ids[indices],
            self.values[indices],
            None if self.repeats is None else self.repeats[indices],
            self.sent_ms,
        )

    def describe(self, i: int) -> dict[str, Any]:
        layout = self.layout(i)
        values = [x if isfinite(x) else None for x in self.values[i, : width_of(layout)].tolist()]
        return {
            "key": key_text(self.keys[i]),
            "time": time_text(int(self.times[i])),
            "values": values if isinstance(layout, int) else dict(zip(layout, values, strict=True)),
        }

    @staticmethod
    def of(events: Sequence[Event]) -> "Events":
        ids: dict[Layout, int] = {}
        layout_ids = [ids.setdefault(event.layout, len(ids)) for event in events]
        width = max(map(width_of, ids), default=0)
        rows = [event.values + [np.nan] * (width - len(event.values)) for event in events]
        return Events(
            np.array([event.position for event in events], np.int64),
            [event.key for event in events],
            np.array([event.time for event in events], np.int64),
            np.array([event.has_own_time for event in events], np.bool_),
            list(ids),
            np.array(layout_ids, np.int64),
            np.array(rows, np.float64).reshape(len(events), width),
            np.array([event.repeat for event in events], np.int64),
        )

    @staticmethod
    def joined(parts: Sequence["Events"]) -> "Events":
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return Events.of([])
        ids: dict[Layout, int] = {}
        layout_ids, start = [], 0
        values = np.full((sum(map(len, parts)), max(part.values.shape[1] for part in parts)), np.nan)
        for part in parts:
            renumbered = np.array([ids.setdefault(layout, len(ids)) for layout in part.layouts], np.int64)
            layout_ids.append(renumbered[part.layout_ids])
            values[start : start + len(part), : part.values.shape[1]] = part.values
            start += len(part)
        return Events(
            np.concatenate([part.positions for part in parts]),
            [key for part in parts for key in part.keys],
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.has_own_time for part in parts]),
            list(ids),
            np.concatenate(layout_ids),
            values,
            np.concatenate([np.zeros_like(p.times) if p.repeats is None else p.repeats for p in parts]),
        )
