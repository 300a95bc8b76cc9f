"""The state of many keys, and the one way by which events reach their detectors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chasm_stream.detector.bank import Status
from chasm_stream.detector.settings import DetectorSettings, first_unknown
from chasm_stream.feeds.events import Event, Events, Flags, Floats, Ints, Layout, names_of
from chasm_stream.feeds.expressions import Derivation
from chasm_stream.feeds.groups import Groups, is_gathered
from chasm_stream.feeds.rules import Matcher
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import SECOND, time_text
from chasm_stream.feeds.zones import zone_of
from chasm_stream.periods.schedule import Schedule
from chasm_stream.streams import snapshot
from chasm_stream.streams.columns import named_in
from chasm_stream.streams.context import AddedPeriods, Context
from chasm_stream.streams.keys import saving
from chasm_stream.streams.keys.shapes import Shapes
from chasm_stream.streams.keys.slots import Part, Slots
from chasm_stream.streams.pipeline import Pipeline
from chasm_stream.streams.record import alarm_id, alarm_record
from chasm_stream.streams.results import Applied, Finding
from chasm_stream.streams.routing import Routing
from chasm_stream.streams.timing.landmarks import EXPECTED, REPEATING
from chasm_stream.streams.timing.silences import Members, as_events, has_ticks, steps_of
from chasm_stream.streams.timing.watermark import Marks, Watermark


class Streams:
    """Keys are known by slot, a small number that is reused once its key is closed.

    Each rule has a part of the table, and so have the keys that match none. Siblings and baskets arrive as
    whole intervals, so where there are any, every rule has a second part for them.
    """

    def __init__(self, feed: FeedSettings, detector: DetectorSettings, *, trace: bool = False) -> None:
        self._matcher, self._groups = Matcher(feed.rules), Groups(feed) if is_gathered(feed) else None
        self._parts: list[Part] = []
        for takes_rows in (False, True) if self._groups else (False,):
            for rule in (*feed.rules, None):
                own, told = (rule.over(feed), rule.over(detector)) if rule else (feed, detector)
                schedule = Schedule(told.expect, zone_of(own.time_zone) if own.time_zone else None)
                pipeline = Pipeline(own, schedule, trace, takes_rows)
                digest, shapes = snapshot.mapping_digest(own), Shapes(own, told)
                self._parts.append(Part(len(self._parts), rule, own, told, digest, pipeline, shapes))
        self._table = Slots(self._parts)
        filled = [part.pipeline.rules.interval for part in self._parts if part.pipeline.ticks]
        self._shortest_filled = min(filled, default=0)
        if self.fills:
            # Compile now, and not while a consumer group waits.
            self.apply(np.zeros(0, np.int64), Events.of([]), Context(Watermark(), {}))

    @property
    def fills(self) -> bool:
        return self._shortest_filled > 0

    @property
    def state_bytes(self) -> int:
        return self._table.key_bytes + sum(part.shapes.size for part in self._parts)

    def rule_numbers(self, keys: list[bytes]) -> list[int]:
        """The number of each key's part."""
        if len(self._parts) == 1:
            return [0] * len(keys)
        groups, rules = self._groups, len(self._parts) // 2
        return [
            self._matcher.number_of(key) + (rules * groups.gives_rows(key) if groups else 0) for key in keys
        ]

    def open(self, events: Events, i: int) -> int:
        """A slot for a new key that is shaped like event `i`, which is not applied. Raises Refused."""
        return self.open_many(self.rule_numbers([events.keys[i]])[0], events.layout(i), 1)[0]

    def open_many(self, rule_number: int, layout: Layout, count: int) -> list[int]:
        """Slots for new keys of one layout. Raises Refused."""
        return self._table.open(self._parts[rule_number], layout, count)

    def close(self, slot: int) -> None:
        self._table.close(slot)

    def dump(self, slot: int) -> bytes:
        return saving.dump(self._table, slot)

    def dump_as_new(self, slot: int) -> bytes:
        """A few bytes from which `load` gives a key of this one's channels that has had no event."""
        return saving.dump_as_new(self._table, slot)

    def load(self, data: bytes, key: bytes) -> int:
        """A slot for the key that `dump` saved. Raises CorruptSnapshot, NewerSnapshot or ShapeChanged."""
        return self.load_many([data], [key])[0]

    def load_many(self, snapshots: list[bytes], keys: list[bytes]) -> list[int]:
        """If one can't be used, none is loaded."""
        return saving.load(self._table, snapshots, self.rule_numbers(keys))

    def apply(self, slots: Ints, events: Events, context: Context | None = None) -> Applied:
        """Apply each event to the key in its slot. The results don't depend on where batches are cut.

        An event with a negative slot only tells the time. With a context, all must be of one partition.
        """
        if len(slots) != len(events):
            raise ValueError(f"{len(slots)} slots for {len(events)} events")
        slots, applied = np.ascontiguousarray(slots, np.int64), Applied()
        marks = context.watermark.advance(events, self._shortest_filled) if context and self.fills else None
        numbers = self._part_numbers(slots)
        for part in self._parts:
            routing = Routing(self._table, part, context and context.added, applied)
            is_own = numbers == part.number
            if context and marks and part.pipeline.ticks:
                members, table = self._members(part, context, events, marks), self._table
                own = np.where(is_own, slots, -1)
                for steps in steps_of(table.silences, own, events, marks, members, part.pipeline.rules):
                    its_slots, its_events = as_events(steps, own, events, members, self._layout_of)
                    applied.ticked.append(np.unique(its_slots[steps.member >= 0]))
                    table.clocks["is_alone"][its_slots] = marks.is_alone[steps.event] & (steps.member < 0)
                    routing.apply(its_slots, its_events)
            elif is_own.all():
                routing.apply(slots, events)
            elif len(indices := np.flatnonzero(is_own)):
                routing.apply(slots[indices], events.take(indices))
        applied.put_in_order()
        return applied

    def fill_through(self, slot: int, key: bytes, time: int, added: AddedPeriods | None) -> Applied:
        """Give one key ticks until the interval that holds `time` is closed, if it is filled that far."""
        part, shape, applied = self._table.part(slot), self._table.shape(slot), Applied()
        missing = [np.nan] * shape.group.plan.width
        tick = Event(0, key, time + part.pipeline.rules.interval, False, shape.layout, missing)
        before = -1
        while part.pipeline.ticks and applied.observations > before:
            before = applied.observations
            Routing(self._table, part, added, applied).apply(np.array([slot]), Events.of([tick]))
        return applied

    def record(self, finding: Finding, source: Mapping[str, Any]) -> dict[str, Any] | None:
        """The alarm as JSON values, or None if it is below `min_severity`.

        Call it for every finding, in order and before the next `dump`: the key remembers the id.
        """
        ids, severity, record = self._table.ids[finding.slot], finding.alarm.severity, None
        if self._table.part(finding.slot).detector.min_severity in ("info", severity):
            earlier = ids.tobytes()
            halves = earlier[: snapshot.ID_BYTES], earlier[snapshot.ID_BYTES :]
            record = alarm_record(finding, source, *(its.hex() if any(its) else None for its in halves))
        own = record["id"] if record else alarm_id(finding, source)
        ids[: 2 if severity == "critical" else 1] = np.frombuffer(bytes.fromhex(own), np.uint8)
        return record

    def status(self, slots: Ints) -> Status:
        return self._table.status(slots)

    def usual_steps(self, slots: Ints) -> Floats:
        """Seconds of event time from one observation to the next; 0 where that is not known."""
        steps: Floats = self._table.clocks["usual_step"][slots] / SECOND
        return steps

    def is_late(self, slot: int) -> bool:
        """Whether the key's latest events were behind its clock."""
        clock = self._table.clocks[slot]
        return bool(clock["late_run"] or clock["history"] == REPEATING)

    def expect_history(self, slot: int) -> None:
        """Take the key's next late events for history that it has seen, however far back they begin."""
        self._table.clocks["history"][slot] = EXPECTED

    def schedules_of(self, slots: Ints) -> list[tuple[Schedule, Flags]]:
        """Each rule's expected periods, with which of these keys they apply to."""
        numbers = self._table.part_numbers[slots]
        return [(its, numbers == part.number) for part in self._parts if (its := part.pipeline.schedule)]

    def channel_names(self, slot: int) -> tuple[str, ...] | None:
        """Return the names by the positions that alarms give: the detector's channels, then drivers."""
        return self._table.names_of(slot)

    def bands_of(self, slot: int, readings: Mapping[str, Floats]) -> dict[str, tuple[Floats, Floats]]:
        """For each channel, return what its curve expects at these readings, and within what margin."""
        shape = self._table.shape(slot)
        if not (shape.names and (curves := shape.group.plan.roles.curves) and readings):
            return {}
        missing = np.full(len(next(iter(readings.values()))), np.nan)
        values = np.column_stack([readings.get(name, missing) for name in shape.names])
        bands = shape.group.bank.bands(self._table.rows.item(slot), values)
        return {shape.names[curve.column]: (bands[:, c, 0], bands[:, c, 1]) for c, curve in enumerate(curves)}

    def unknown_channel(self) -> str | None:
        """What to say if a setting names a channel that none of the keys it applies to has."""
        for part in self._parts:
            # A rule answers only for the names that it gives itself.
            rule, named = part.rule, named_in(part.feed, part.detector)
            if own := [(setting, name) for setting, name in named if not rule or setting in rule.settings]:
                known = {
                    name
                    for its in self._parts
                    if not rule or its.rule is rule
                    for layout in its.shapes.by_layout
                    for name in Derivation(its.feed.derive, names_of(layout)).columns
                }
                if known and (complaint := first_unknown(own, known)):
                    return complaint
        return None

    def size_of(self, slot: int) -> int:
        """Estimate how many bytes `dump` gives."""
        shape = self._table.shape(slot)
        return self._table.part(slot).bytes_of_a_key(shape) + len(shape.encoded)

    def describe(self, slot: int) -> dict[str, Any]:
        rule, shape, clock = self._table.part(slot).rule, self._table.shape(slot), self._table.clocks[slot]
        learned = shape.group.bank.describe(self._table.rows.item(slot))
        return {
            "rule": rule and rule.label,
            "channels": shape.names and list(shape.names[: shape.group.plan.dim]),
            "latest_time": time_text(int(clock["latest"])),
            **learned,
            "observations": learned["observations"] + int(clock["withheld"]),
        }

    def _layout_of(self, slot: int) -> Layout:
        return self._table.shape(slot).layout

    def _part_numbers(self, slots: Ints) -> Ints:
        """Return each slot's part, or a negative number for a negative slot."""
        if len(self._parts) == 1 or not len(self._table.part_numbers):
            return np.minimum(slots, 0)
        return np.where(slots < 0, -1, self._table.part_numbers[np.maximum(slots, 0)])

    def _members(self, part: Part, context: Context, events: Events, marks: Marks) -> Members:
        """The partition's keys in this part; none if the batch can't close an interval of theirs."""
        known = context.slots if has_ticks(marks, part.pipeline.rules) else {}
        keys, slots = list(known), np.fromiter(known.values(), np.int64, len(known))
        if len(own := np.flatnonzero(self._part_numbers(slots) == part.number)) < len(slots):
            keys, slots = list(map(keys.__getitem__, own.tolist())), slots[own]
        if context.held_until:
            return Members(keys, slots, events.positions.searchsorted(context.held_until(slots)))
        return Members(keys, slots, np.zeros(len(slots), np.int64))
