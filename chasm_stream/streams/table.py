"""The state of many keys, and the one way by which events reach their detectors."""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from chasm_stream.detector.bank import Status
from chasm_stream.detector.errors import CorruptSnapshot, ShapeChanged
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events, Floats, Ints, Layout
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import SECOND, time_text
from chasm_stream.streams import snapshot
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.matching import match_channels, split_by
from chasm_stream.streams.pipeline import Pipeline
from chasm_stream.streams.record import alarm_id, alarm_record
from chasm_stream.streams.results import Applied, Finding
from chasm_stream.streams.rows import with_row
from chasm_stream.streams.shapes import Shape, Shapes
from chasm_stream.streams.timing.clock import CLOCK, NEW_CLOCK
from chasm_stream.streams.timing.landmarks import EXPECTED, REPEATING
from chasm_stream.streams.timing.resampling import CHANNEL, NEW_CHANNEL

# A key's first message may lack a channel, so a key this young takes on new names and has little to lose.
_OBSERVATIONS_TO_SETTLE = 10
_PIECE = 32
_CLOSED = -2
_SLOT_BYTES = CLOCK.itemsize + len(snapshot.NO_IDS) + 3 * 8


class Streams:
    """Keys are known by slot, a small number that is reused once its key is closed."""

    def __init__(self, feed: FeedSettings, detector: DetectorSettings, *, trace: bool = False) -> None:
        self._feed, self._min_severity = feed, detector.min_severity
        self._digest = snapshot.mapping_digest(feed)
        self._pipeline = Pipeline(feed, self.channel_names, trace)
        self._shapes = Shapes(detector)
        self._shape_numbers = np.zeros(0, np.int64)
        self._dims = np.zeros(0, np.int64)
        self._rows = np.zeros(0, np.int64)
        self._clocks = np.zeros(0, CLOCK)
        self._ids = np.zeros((0, 2, snapshot.ID_BYTES), np.uint8)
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
        self._attach(slots, shape, shape.group.bank.add_many(count))
        return slots

    def close(self, slot: int) -> None:
        self._detach(slot)
        self._free_slots.append(slot)

    def apply(self, slots: Ints, events: Events) -> Applied:
        """Apply each event to the key in its slot. The results don't depend on where batches are cut."""
        if len(slots) != len(events):
            raise ValueError(f"{len(slots)} slots for {len(events)} events")
        slots = np.ascontiguousarray(slots, np.int64)
        applied = Applied()
        done = self._apply_until_a_key_widens(slots, events, applied) if len(events) else 0
        while done < len(events):
            # Short pieces, so that many widening keys don't each cost a pass over the whole batch.
            piece = np.arange(done, min(done + _PIECE, len(events)))
            done += self._apply_until_a_key_widens(slots[piece], events.take(piece), applied)
        applied.findings.sort(key=lambda finding: finding.position)
        applied.skips.sort()
        if applied.rejects:
            applied.rejects = sorted({reject.position: reject for reject in applied.rejects}.values())
        return applied

    def record(self, finding: Finding, source: Mapping[str, Any]) -> dict[str, Any] | None:
        """The alarm as JSON values, or None if it is below `min_severity`.

        Call it for every finding, in order and before the next `dump`: the key remembers the id.
        """
        ids, severity, record = self._ids[finding.slot], finding.alarm.severity, None
        if self._min_severity in ("info", severity):
            record = alarm_record(
                finding, source, *(its.tobytes().hex() if its.any() else None for its in ids)
            )
        own = record["id"] if record else alarm_id(finding, source)
        ids[: 2 if severity == "critical" else 1] = np.frombuffer(bytes.fromhex(own), np.uint8)
        return record

    def dump_as_new(self, slot: int) -> bytes:
        """A few bytes from which `load` gives a key of this one's channels that has had no event."""
        return snapshot.pack(self._digest, snapshot.Parts(b"", b"", self._shape(slot).encoded, b"", b""))

    def dump(self, slot: int) -> bytes:
        shape, row = self._shape(slot), self._rows.item(slot)
        channels = shape.group.channels[row].tobytes() if self._feed.resample else b""
        clock, ids = self._clocks[slot : slot + 1].tobytes(), self._ids[slot].tobytes()
        parts = snapshot.Parts(clock, ids, shape.encoded, channels, shape.group.bank.dump(row))
        return snapshot.pack(self._digest, parts)

    def load(self, data: bytes) -> int:
        """A slot for the key that `dump` saved. Raises CorruptSnapshot, NewerSnapshot or ShapeChanged."""
        parts = snapshot.unpack(self._digest, data)
        known = self._shapes.by_encoding.get(parts.layout)
        layout = known.layout if known else snapshot.decode_layout(parts.layout)
        try:
            if not parts.clock:
                return self.open_many(layout, 1)[0]
            shape = self._acquire(layout)
        except Refused as error:
            raise ShapeChanged(error.detail) from None
        try:
            if len(parts.channels) != self._resampling_bytes(shape):
                raise CorruptSnapshot("the snapshot's open interval has the wrong size")
            row = shape.group.bank.load(parts.detector)
        except ValueError:
            self._shapes.release(shape)
            raise
        (slot,) = self._new_slots(1)
        self._clocks[slot : slot + 1] = np.frombuffer(parts.clock, CLOCK)
        self._ids[slot] = np.frombuffer(parts.ids, np.uint8).reshape(2, -1)
        self._attach(slot, shape, row)
        if parts.channels:
            shape.group.channels[row] = np.frombuffer(parts.channels, CHANNEL)
        return slot

    def status(self, slots: Ints) -> Status:
        count = len(slots)
        columns: dict[str, Any] = {name: np.zeros(count) for name in ("d2", "d2_threshold", "nearness")}
        columns |= {"observations": np.zeros(count, np.int64), "armed": np.zeros(count, np.bool_)}
        for dim, indices in self._by_dimension(slots):
            part = self._shapes.groups[dim].bank.status(self._rows[slots[indices]])
            for name, column in columns.items():
                column[indices] = getattr(part, name)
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

    def size_of(self, slot: int) -> int:
        """About how many bytes `dump` gives."""
        shape = self._shape(slot)
        return self._bytes_of_a_key(shape) + len(shape.encoded)

    def describe(self, slot: int) -> dict[str, Any]:
        shape = self._shape(slot)
        return {
            "channels": shape.names and list(shape.names),
            "latest_time": time_text(int(self._clocks["latest"][slot])),
            **shape.group.bank.describe(self._rows.item(slot)),
        }

    def _apply_until_a_key_widens(self, slots: Ints, events: Events, applied: Applied) -> int:
        """Apply events from the first on, and return how many have been dealt with."""
        matched = match_channels(events, self._shape_numbers[slots], self._shapes)
        if matched is None:
            groups = self._shapes.groups
            if len(groups) == 1 and (group := groups.get(events.values.shape[1])):
                self._pipeline.run(group, self._clocks, slots, self._rows[slots], events, applied)
            else:
                self._apply_by_dimension(slots, events, applied)
            return len(events)
        wider = np.array(sorted(matched.wider), np.int64)
        young = (
            wider[self.status(slots[wider]).observations < _OBSERVATIONS_TO_SETTLE] if len(wider) else wider
        )
        # Cutting the batch there lets the key's age be judged at that very event.
        stop = max(int(young[0]), 1) if len(young) else len(events)
        if len(young) and young[0] == 0 and self._widen(int(slots[0]), events.layout(0)):
            return 0
        kept = np.flatnonzero(matched.fits[:stop])
        fitting = events.take(kept)
        fitting.values = matched.values[kept]
        applied.rejects += [reject for index, reject in matched.rejects if index < stop]
        self._apply_by_dimension(slots[kept], fitting, applied)
        return stop

    def _apply_by_dimension(self, slots: Ints, events: Events, applied: Applied) -> None:
        for dim, indices in self._by_dimension(slots):
            part, its_slots = events.take(indices), slots[indices]
            part.values = np.ascontiguousarray(part.values[:, :dim])
            group = self._shapes.groups[dim]
            self._pipeline.run(group, self._clocks, its_slots, self._rows[its_slots], part, applied)

    def _by_dimension(self, slots: Ints) -> list[tuple[int, Ints]]:
        dims = self._dims[slots]
        return [(int(dims[indices[0]]), indices) for indices in split_by(dims)]

    def _widen(self, slot: int, layout: Layout) -> bool:
        """Start the key's detector again with more channels, keeping its count, clock and open interval."""
        old, row = self._shape(slot), self._rows.item(slot)
        assert old.names is not None
        assert not isinstance(layout, int)
        try:
            shape = self._acquire((*old.names, *(name for name in layout if name not in old.names)))
        except Refused:
            return False
        observations = int(old.group.bank.status(np.array([row])).observations[0])
        channels = old.group.channels[row : row + 1].copy()
        self._detach(slot)
        row = shape.group.bank.add()
        self._attach(slot, shape, row)
        shape.group.channels[row : row + 1, : old.group.dim] = channels
        shape.group.bank.update(np.full(observations, row), np.full((observations, shape.group.dim), np.nan))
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
        return shape.group.dim * CHANNEL.itemsize if self._feed.resample else 0
