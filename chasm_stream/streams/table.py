"""The state of many keys, and the one way by which events reach their detectors."""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from chasm_stream.detector.bank import Status
from chasm_stream.detector.errors import CorruptSnapshot, ShapeChanged
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Event, Events, Floats, Ints, Layout, names_of
from chasm_stream.feeds.settings import MOST_ADDED, FeedSettings
from chasm_stream.feeds.times import SECOND, time_text
from chasm_stream.periods.schedule import Schedule
from chasm_stream.streams import snapshot
from chasm_stream.streams.context import AddedPeriods
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.loading import load_by_sort
from chasm_stream.streams.matching import match_channels, split_by
from chasm_stream.streams.pipeline import Batch, Pipeline
from chasm_stream.streams.record import alarm_id, alarm_record
from chasm_stream.streams.results import Applied, Finding
from chasm_stream.streams.rows import with_row
from chasm_stream.streams.shapes import Shape, Shapes
from chasm_stream.streams.timing.clock import CLOCK, NEW_CLOCK
from chasm_stream.streams.timing.landmarks import EXPECTED, REPEATING
from chasm_stream.streams.timing.resampling import CHANNEL, NEW_CHANNEL
from chasm_stream.streams.timing.silences import NEW_SILENCE, SILENCE, Members, as_events, steps_of
from chasm_stream.streams.timing.watermark import Marks

# A key's first message may lack a channel, so a key this young takes on any names, and starts again.
_OBSERVATIONS_TO_SETTLE = 10
_PIECE = 32
_CLOSED = -2
_SLOT_BYTES = CLOCK.itemsize + len(snapshot.NO_IDS) + 3 * 8


class Streams:
    """Keys are known by slot, a small number that is reused once its key is closed."""

    def __init__(self, feed: FeedSettings, detector: DetectorSettings, *, trace: bool = False) -> None:
        self._feed, self._min_severity = feed, detector.min_severity
        self._digest = snapshot.mapping_digest(feed)
        self._pipeline = Pipeline(feed, Schedule(detector.expect), self.channel_names, trace)
        self._shapes = Shapes(detector)
        self._shape_numbers = np.zeros(0, np.int64)
        self._dims = np.zeros(0, np.int64)
        self._rows = np.zeros(0, np.int64)
        self._clocks = np.zeros(0, CLOCK)
        self._ids = np.zeros((0, 2, snapshot.ID_BYTES), np.uint8)
        self.rules = self._pipeline.rules
        self._silences = np.zeros(0, SILENCE)  # only with `fill`
        self._slot_count = 0
        self._free_slots = array("q")
        self._key_bytes = 0

    @property
    def state_bytes(self) -> int:
        return self._key_bytes + self._shapes.size

    def open(self, events: Events, i: int) -> int:
        """A slot for a new key that is shaped like event `i`, which is not applied. Raises Refused."""
        return self.open_many(events.layout(i), 1)[0]

    def open_many(self, layout: Layout, count: int) -> list[int]:
        """Slots for new keys of one layout. Raises Refused."""
        shape = self._acquire(layout, count)
        slots = self._new_slots(count)
        self._clocks[slots], self._ids[slots] = NEW_CLOCK, 0
        if self.rules.fill:
            self._silences[slots] = NEW_SILENCE
        self._attach(slots, shape, shape.group.bank.add_many(count))
        return slots

    def close(self, slot: int) -> None:
        self._detach(slot)
        self._free_slots.append(slot)

    def apply(self, slots: Ints, events: Events, added: AddedPeriods | None = None) -> Applied:
        """Apply each event to the key in its slot. The results don't depend on where batches are cut."""
        if len(slots) != len(events):
            raise ValueError(f"{len(slots)} slots for {len(events)} events")
        slots = np.ascontiguousarray(slots, np.int64)
        applied = Applied()
        done = self._apply_until_a_key_widens(slots, events, added, applied) if len(events) else 0
        while done < len(events):
            # Short pieces, so that many widening keys don't each cost a pass over the whole batch.
            piece = np.arange(done, min(done + _PIECE, len(events)))
            done += self._apply_until_a_key_widens(slots[piece], events.take(piece), added, applied)
        applied.put_in_order()
        return applied

    def apply_and_fill(
        self, slots: Ints, events: Events, marks: Marks, members: Members, added: AddedPeriods | None
    ) -> Applied:
        """`apply` for all of a partition's events, of which those with a negative slot only tell the time."""
        applied = Applied()
        for steps in steps_of(self._silences, slots, events, marks, members, self.rules):
            its_slots, its_events = as_events(
                steps, slots, events, members, lambda slot: self._shape(slot).layout
            )
            applied.ticked.append(np.unique(its_slots[steps.member >= 0]))
            applied.add(self.apply(its_slots, its_events, added))
        return applied

    def fill_through(self, slot: int, key: bytes, time: int, added: AddedPeriods | None) -> Applied:
        """Give one key ticks until the interval that holds `time` is closed, if it is filled that far."""
        shape, applied = self._shape(slot), Applied()
        tick = Event(0, key, time + self.rules.interval, False, shape.layout, [np.nan] * shape.group.dim)
        while (
            self.rules.fill and (more := self.apply(np.array([slot]), Events.of([tick]), added)).observations
        ):
            applied.add(more)
        return applied

    def record(self, finding: Finding, source: Mapping[str, Any]) -> dict[str, Any] | None:
        """The alarm as JSON values, or None if it is below `min_severity`.

        Call it for every finding, in order and before the next `dump`: the key remembers the id.
        """
        ids, severity, record = self._ids[finding.slot], finding.alarm.severity, None
        if self._min_severity in ("info", severity):
            earlier = ids.tobytes()
            halves = earlier[: snapshot.ID_BYTES], earlier[snapshot.ID_BYTES :]
            record = alarm_record(finding, source, *(its.hex() if any(its) else None for its in halves))
        own = record["id"] if record else alarm_id(finding, source)
        ids[: 2 if severity == "critical" else 1] = np.frombuffer(bytes.fromhex(own), np.uint8)
        return record

    def dump_as_new(self, slot: int) -> bytes:
        """A few bytes from which `load` gives a key of this one's channels that has had no event."""
        return snapshot.pack(self._digest, snapshot.Parts(b"", b"", self._shape(slot).encoded, b"", b""))

    def dump(self, slot: int) -> bytes:
        shape, row = self._shape(slot), self._rows.item(slot)
        channels = shape.group.channels[row].tobytes() if self._feed.resample else b""
        if self.rules.fill:
            channels += self._silences[slot : slot + 1].tobytes()
        clock, ids = self._clocks[slot : slot + 1].tobytes(), self._ids[slot].tobytes()
        parts = snapshot.Parts(clock, ids, shape.encoded, channels, shape.group.bank.dump(row))
        return snapshot.pack(self._digest, parts)

    def load(self, data: bytes) -> int:
        """A slot for the key that `dump` saved. Raises CorruptSnapshot, NewerSnapshot or ShapeChanged."""
        return self.load_many([data])[0]

    def load_many(self, snapshots: list[bytes]) -> list[int]:
        """If one can't be used, none is loaded."""
        keys = [snapshot.unpack(self._digest, data) for data in snapshots]
        sorts = ((key.layout, bool(key.clock)) for key in keys)
        return load_by_sort(keys, sorts, self._load_alike, self.close)

    def status(self, slots: Ints) -> Status:
        count = len(slots)
        columns: dict[str, Any] = {name: np.zeros(count) for name in ("d2", "d2_threshold", "nearness")}
        columns |= {"observations": np.zeros(count, np.int64), "armed": np.zeros(count, np.bool_)}
        for dim, indices in self._by_dimension(slots):
            part = self._shapes.groups[dim].bank.status(self._rows[slots[indices]])
            for name, column in columns.items():
                column[indices] = getattr(part, name)
        columns["observations"] += self._clocks["withheld"][slots]
        return Status(**columns)

    def usual_steps(self, slots: Ints) -> Floats:
        """Seconds of event time from one observation to the next; 0 where that is not known."""
        steps: Floats = self._clocks["usual_step"][slots] / SECOND
        return steps

    def is_late(self, slot: int) -> bool:
        """Whether the key's latest events were behind its clock."""
        return bool(self._clocks["late_run"][slot] or self._clocks["history"][slot] == REPEATING)

    def expect_history(self, slot: int) -> None:
        """Take the key's next late events for history that it has seen, however far back they begin."""
        self._clocks["history"][slot] = EXPECTED

    def channel_names(self, slot: int) -> tuple[str, ...] | None:
        return self._shape(slot).names

    def all_channel_names(self) -> set[str]:
        return {name for layout in self._shapes.by_layout for name in names_of(layout)}

    def size_of(self, slot: int) -> int:
        """About how many bytes `dump` gives."""
        shape = self._shape(slot)
        return self._bytes_of_a_key(shape) + len(shape.encoded)

    def describe(self, slot: int) -> dict[str, Any]:
        shape, clock = self._shape(slot), self._clocks[slot]
        learned = shape.group.bank.describe(self._rows.item(slot))
        return {
            "channels": shape.names and list(shape.names),
            "latest_time": time_text(int(clock["latest"])),
            **learned,
            "observations": learned["observations"] + int(clock["withheld"]),
        }

    def _load_alike(self, sort: tuple[bytes, bool], keys: list[snapshot.Parts]) -> list[int]:
        (encoded, has_events), count = sort, len(keys)
        known = self._shapes.by_encoding.get(encoded)
        layout = known.layout if known else snapshot.decode_layout(encoded)
        try:
            if not has_events:
                return self.open_many(layout, count)
            shape = self._acquire(layout, count)
        except Refused as error:
            raise ShapeChanged(error.detail) from None
        clocks, ids, _, channels, detectors = zip(*keys, strict=True)
        try:
            if set(map(len, channels)) != {self._resampling_bytes(shape)}:
                raise CorruptSnapshot("the snapshot's open interval has the wrong size")
            rows = shape.group.bank.load_many(detectors)
        except ValueError:
            self._shapes.release(shape, count)
            raise
        slots = self._new_slots(count)
        self._clocks[slots] = own_clocks = np.frombuffer(b"".join(clocks), CLOCK)
        self._pipeline.may_withhold |= bool(own_clocks["is_withholding"].any())
        self._ids[slots] = np.frombuffer(b"".join(ids), np.uint8).reshape(count, 2, -1)
        self._attach(slots, shape, rows)
        if self._feed.resample:
            shape.group.channels[rows] = [np.frombuffer(own, CHANNEL, shape.group.dim) for own in channels]
        if self.rules.fill:
            self._silences[slots] = np.frombuffer(
                b"".join(own[-SILENCE.itemsize :] for own in channels), SILENCE
            )
        return slots

    def _apply_until_a_key_widens(
        self, slots: Ints, events: Events, added: AddedPeriods | None, applied: Applied
    ) -> int:
        """Apply events from the first on, and return how many have been dealt with."""
        matched = match_channels(events, self._shape_numbers[slots], self._shapes)
        if matched is None:
            groups = self._shapes.groups
            if (
                len(groups) == 1
                and not self._shapes.have_limits
                and (group := groups.get(events.values.shape[1]))
            ):
                self._pipeline.run(
                    Batch(group, self._clocks, slots, self._rows[slots], events, added, applied)
                )
            else:
                self._apply_by_dimension(slots, events, added, applied)
            return len(events)
        wider, new = np.array(sorted(matched.wider.items()), np.int64).reshape(-1, 2).T
        is_young = self.status(slots[wider]).observations < _OBSERVATIONS_TO_SETTLE
        has_room = is_young | (self._clocks["added_channels"][slots[wider]] + new <= MOST_ADDED)
        widening = wider[has_room & (self._dims[slots[wider]] + new <= self._feed.max_channels)]
        # Cutting the batch there lets the key's age be judged at that very event.
        stop = max(int(widening[0]), 1) if len(widening) else len(events)
        if len(widening) and widening[0] == 0 and self._widen(int(slots[0]), events.layout(0), is_young[0]):
            return 0
        kept = np.flatnonzero(matched.fits[:stop])
        fitting = events.take(kept)
        fitting.values = matched.values[kept]
        applied.rejects += [reject for index, reject in matched.rejects if index < stop]
        self._apply_by_dimension(slots[kept], fitting, added, applied)
        return stop

    def _apply_by_dimension(
        self, slots: Ints, events: Events, added: AddedPeriods | None, applied: Applied
    ) -> None:
        for indices in split_by(self._by_limits(slots) if self._shapes.have_limits else self._dims[slots]):
            part, its_slots = events.take(indices), slots[indices]
            group = (shape := self._shape(its_slots.item(0))).group
            part.values = np.ascontiguousarray(part.values[:, : group.dim])
            group.bank.heed(shape.limits)
            self._pipeline.run(
                Batch(group, self._clocks, its_slots, self._rows[its_slots], part, added, applied)
            )

    def _by_limits(self, slots: Ints) -> Ints:
        """The same label for keys of one dimension whose channels have the same limits."""
        numbers, places = np.unique(self._shape_numbers[slots], return_inverse=True)
        labels: dict[object, int] = {}
        shapes = map(self._shapes.by_number.__getitem__, numbers.tolist())
        return np.array([labels.setdefault((s.group.dim, s.limits), len(labels)) for s in shapes], np.int64)[
            places
        ]

    def _by_dimension(self, slots: Ints) -> list[tuple[int, Ints]]:
        dims = self._dims[slots]
        return [(int(dims[indices[0]]), indices) for indices in split_by(dims)]

    def _widen(self, slot: int, layout: Layout, is_young: bool) -> bool:
        """Give the key more channels, keeping its count, clock and open interval."""
        old, row = self._shape(slot), self._rows.item(slot)
        assert old.names is not None
        assert not isinstance(layout, int)
        try:
            shape = self._acquire((*old.names, *(name for name in layout if name not in old.names)))
        except Refused:
            return False
        channels, bank = old.group.channels[row : row + 1].copy(), shape.group.bank
        if is_young:
            observations, row = int(old.group.bank.status(np.array([row])).observations[0]), bank.add()
            bank.update(np.full(observations, row), np.full((observations, bank.dim), np.nan))
        else:
            row = bank.add_wider(old.group.bank, row)
            self._clocks["added_channels"][slot] += bank.dim - old.group.dim
        self._detach(slot)
        self._attach(slot, shape, row)
        shape.group.channels[row : row + 1, : old.group.dim] = channels
        return True

    def _acquire(self, layout: Layout, keys: int = 1) -> Shape:
        try:
            return self._shapes.acquire(layout, keys)
        except ValueError as error:
            raise Refused("too_many_channels", str(error)) from None

    def _new_slots(self, count: int) -> list[int]:
        slots = [self._free_slots.pop() for _ in range(min(count, len(self._free_slots)))]
        first, self._slot_count = self._slot_count, self._slot_count + count - len(slots)
        if (last := self._slot_count - 1) >= len(self._rows):
            self._shape_numbers = with_row(self._shape_numbers, last)
            self._dims = with_row(self._dims, last)
            self._rows = with_row(self._rows, last)
            self._clocks = with_row(self._clocks, last)
            self._ids = with_row(self._ids, last)
        if self.rules.fill:
            self._silences = with_row(self._silences, last)
        return [*slots, *range(first, self._slot_count)]

    def _attach(self, slots: int | list[int], shape: Shape, rows: int | list[int]) -> None:
        group = shape.group
        self._shape_numbers[slots], self._dims[slots], self._rows[slots] = shape.number, group.dim, rows
        if self._feed.resample:
            group.channels = with_row(group.channels, int(np.max(rows)))
            group.channels[rows] = NEW_CHANNEL
        self._key_bytes += self._bytes_of_a_key(shape) * (len(slots) if isinstance(slots, list) else 1)

    def _detach(self, slot: int) -> None:
        shape = self._shape(slot)
        self._key_bytes -= self._bytes_of_a_key(shape)
        shape.group.bank.release(self._rows.item(slot))
        self._shapes.release(shape)
        self._shape_numbers[slot] = _CLOSED

    def _shape(self, slot: int) -> Shape:
        return self._shapes.by_number[self._shape_numbers.item(slot)]

    def _bytes_of_a_key(self, shape: Shape) -> int:
        return _SLOT_BYTES + shape.group.bank.row_bytes + self._resampling_bytes(shape)

    def _resampling_bytes(self, shape: Shape) -> int:
        of_channels = shape.group.dim * CHANNEL.itemsize if self._feed.resample else 0
        return of_channels + (SILENCE.itemsize if self.rules.fill else 0)
