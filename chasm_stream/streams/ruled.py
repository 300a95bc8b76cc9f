"""One `Streams` for each rule, behind the interface of a single one."""

from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from chasm_stream.detector.bank import Status
from chasm_stream.detector.errors import ShapeChanged
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events, Floats, Ints, Layout
from chasm_stream.feeds.rules import Matcher, Rule
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.context import AddedPeriods, Context
from chasm_stream.streams.loading import load_by_sort
from chasm_stream.streams.matching import split_by
from chasm_stream.streams.results import Applied, Finding
from chasm_stream.streams.rows import with_row
from chasm_stream.streams.table import Streams
from chasm_stream.streams.timing.silences import Members, has_ticks
from chasm_stream.streams.timing.watermark import Marks, Watermark

_UNTOLD = {"direction": (), "min_change": ()}


@dataclass(slots=True)
class _Part:
    rule: Rule | None
    streams: Streams
    slots: Ints  # by the slot in `streams`


class RuledStreams:
    """A key's snapshot depends on its own settings alone, and not on its rule's name or place."""

    def __init__(self, feed: FeedSettings, detector: DetectorSettings, *, trace: bool = False) -> None:
        self._matcher = Matcher(feed.rules)
        self._parts = []
        for rule in (*feed.rules, None):
            settings = (rule.over(feed), rule.over(detector)) if rule else (feed, detector)
            self._parts.append(_Part(rule, Streams(*settings, trace=trace), np.zeros(0, np.int64)))
        # Without rules, slots are those of the one part, so that a batch needs no translation.
        self._only = None if feed.rules else self._parts[0].streams
        self._places = np.zeros((0, 2), np.int64)  # each slot's part, and its slot there
        self._slot_count = 0
        self._free_slots = array("q")
        # A rule answers only for the names that it gives itself.
        own = [rule.over(detector.model_copy(update=_UNTOLD)) for rule in feed.rules]
        self._told = [
            (n, its) for n, its in (*enumerate(own), (None, detector)) if its.direction or its.min_change
        ]
        filled = [part.streams.rules.interval for part in self._parts if part.streams.rules.fill]
        self._shortest_filled = min(filled, default=0)
        if self.fills:
            # Compile now, and not while a consumer group waits.
            self.apply(np.zeros(0, np.int64), Events.of([]), Context(Watermark(), {}))

    @property
    def fills(self) -> bool:
        return self._shortest_filled > 0

    @property
    def state_bytes(self) -> int:
        return sum(part.streams.state_bytes for part in self._parts)

    def open(self, events: Events, i: int) -> int:
        number = self._matcher.number_of(events.keys[i])
        return self._enter(number, self._parts[number].streams.open(events, i))

    def rule_numbers(self, keys: list[bytes]) -> list[int]:
        return [0] * len(keys) if self._only else list(map(self._matcher.number_of, keys))

    def open_many(self, rule_number: int, layout: Layout, count: int) -> list[int]:
        slots = self._parts[rule_number].streams.open_many(layout, count)
        return slots if self._only else [self._enter(rule_number, inner) for inner in slots]

    def load(self, data: bytes, key: bytes) -> int:
        return self.load_many([data], [key])[0]

    def load_many(self, snapshots: list[bytes], keys: list[bytes]) -> list[int]:
        """If one can't be used, none is loaded."""
        return load_by_sort(snapshots, self.rule_numbers(keys), self._load_alike, self.close)

    def close(self, slot: int) -> None:
        part, inner = self._find(slot)
        part.streams.close(inner)
        if not self._only:
            self._free_slots.append(slot)

    def dump(self, slot: int) -> bytes:
        part, inner = self._find(slot)
        return part.streams.dump(inner)

    def dump_as_new(self, slot: int) -> bytes:
        part, inner = self._find(slot)
        return part.streams.dump_as_new(inner)

    def describe(self, slot: int) -> dict[str, Any]:
        part, inner = self._find(slot)
        return {"rule": part.rule and part.rule.label, **part.streams.describe(inner)}

    def record(self, finding: Finding, source: Mapping[str, Any]) -> dict[str, Any] | None:
        part, inner = self._find(finding.slot)
        return part.streams.record(finding._replace(slot=inner), source)

    def fill_through(self, slot: int, key: bytes, time: int, added: AddedPeriods | None) -> Applied:
        """For drawing only: the results have the slots of the key's part."""
        part, inner = self._find(slot)
        return part.streams.fill_through(inner, key, time, added)

    def is_late(self, slot: int) -> bool:
        part, inner = self._find(slot)
        return part.streams.is_late(inner)

    def expect_history(self, slot: int) -> None:
        part, inner = self._find(slot)
        part.streams.expect_history(inner)

    def channel_names(self, slot: int) -> tuple[str, ...] | None:
        part, inner = self._find(slot)
        return part.streams.channel_names(inner)

    def unknown_channel(self) -> str | None:
        """What to say if a setting names a channel that none of the keys it applies to has."""
        if not self._told:
            return None
        names = [part.streams.all_channel_names() for part in self._parts]
        complaints = [
            its.unknown_channel(its_names)
            for rule, its in self._told
            if (its_names := set().union(*names) if rule is None else names[rule])
        ]
        return next(filter(None, complaints), None)

    def size_of(self, slot: int) -> int:
        part, inner = self._find(slot)
        return part.streams.size_of(inner)

    def usual_steps(self, slots: Ints) -> Floats:
        if self._only:
            return self._only.usual_steps(slots)
        steps = np.zeros(len(slots))
        for part, indices, inner in self._by_part(slots):
            steps[indices] = part.streams.usual_steps(inner)
        return steps

    def apply(self, slots: Ints, events: Events, context: Context | None = None) -> Applied:
        """An event with a negative slot is left out. With a context, all must be of one partition."""
        marks = context.watermark.advance(events, self._shortest_filled) if context and self.fills else None
        added = context.added if context else None
        if self._only and not marks:
            if slots.min(initial=0) < 0:
                slots, events = slots[slots >= 0], events.take(np.flatnonzero(slots >= 0))
            return self._only.apply(slots, events, added)
        whole, (numbers, inner) = Applied(), self._places_of(slots)
        for number, part in enumerate(self._parts):
            is_own = numbers == number
            if context and marks and part.streams.rules.fill:
                members = self._members(number, context, events, marks)
                applied = part.streams.apply_and_fill(
                    np.where(is_own, inner, -1), events, marks, members, added
                )
            elif len(indices := np.flatnonzero(is_own)):
                applied = part.streams.apply(inner[indices], events.take(indices), added)
            else:
                continue
            if not self._only:
                applied.findings = [
                    each._replace(slot=part.slots.item(each.slot)) for each in applied.findings
                ]
                applied.traces = [trace._replace(slots=part.slots[trace.slots]) for trace in applied.traces]
                applied.ticked = [part.slots[ticked] for ticked in applied.ticked]
            whole.add(applied)
        whole.put_in_order()
        return whole

    def status(self, slots: Ints) -> Status:
        if self._only or not len(slots):
            return self._parts[-1].streams.status(slots)
        indices, statuses = zip(
            *((indices, part.streams.status(inner)) for part, indices, inner in self._by_part(slots)),
            strict=True,
        )
        order = np.argsort(np.concatenate(indices))
        return Status(
            *(np.concatenate([getattr(s, f.name) for s in statuses])[order] for f in fields(Status))
        )

    def _members(self, number: int, context: Context, events: Events, marks: Marks) -> Members:
        """The partition's keys in this part; none if the batch can't close an interval of theirs."""
        known = context.slots if has_ticks(marks, self._parts[number].streams.rules) else {}
        keys, slots = list(known), np.fromiter(known.values(), np.int64, len(known))
        numbers, inner = self._places_of(slots)
        if len(own := np.flatnonzero(numbers == number)) < len(slots):
            keys = list(map(keys.__getitem__, own.tolist()))
        held_until = context.held_until(slots[own]) if context.held_until else None
        since = (
            np.zeros(len(own), np.int64) if held_until is None else events.positions.searchsorted(held_until)
        )
        return Members(keys, inner[own], since)

    def _places_of(self, slots: Ints) -> tuple[Ints, Ints]:
        """The number of each slot's part, which is negative if the slot is, and its slot there."""
        if self._only or not len(self._places):
            return np.minimum(slots, 0), slots
        numbers, inner = self._places[np.maximum(slots, 0)].T
        return np.where(slots < 0, -1, numbers), inner

    def _by_part(self, slots: Ints) -> Iterator[tuple[_Part, Ints, Ints]]:
        """Each part, where its keys are among `slots`, and their slots in it."""
        numbers, inner = self._places[slots].T
        for indices in split_by(numbers):
            yield self._parts[numbers[indices[0]]], indices, inner[indices]

    def _find(self, slot: int) -> tuple[_Part, int]:
        number, inner = (0, slot) if self._only else self._places[slot].tolist()
        return self._parts[number], inner

    def _load_alike(self, number: int, snapshots: list[bytes]) -> list[int]:
        part = self._parts[number]
        if part.rule and part.rule.ignore:
            raise ShapeChanged(f"rule {part.rule.label!r} ignores the key")
        return [self._enter(number, inner) for inner in part.streams.load_many(snapshots)]

    def _enter(self, number: int, inner: int) -> int:
        if self._only:
            return inner
        slot = self._free_slots.pop() if self._free_slots else self._slot_count
        self._slot_count = max(self._slot_count, slot + 1)
        part = self._parts[number]
        self._places, part.slots = with_row(self._places, slot), with_row(part.slots, inner)
        self._places[slot], part.slots[inner] = (number, inner), slot
        return slot
