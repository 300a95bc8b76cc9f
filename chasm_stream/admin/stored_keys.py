"""The keys in a state topic, as the `state` command sees and resets them."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from chasm_stream.admin.contents import stored_progress
from chasm_stream.detector.bank import Status
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.streams.table import Streams
from chasm_stream.worker.keys.resets import ResetRequest
from chasm_stream.worker.keys.silence import silent_after


class StoredKey(NamedTuple):
    partition: int
    key: bytes
    born_at: float | None
    description: dict[str, Any]


class StoredKeys:
    def __init__(self, inspection: Inspection) -> None:
        self._inspection, self._topic = inspection, inspection.names.state
        self._streams = Streams(inspection.settings.feed, inspection.settings.detector)
        self._read_until: dict[int, int] = {}

    def all(self) -> list[StoredKey]:
        return sorted(self._read({}, lambda _: True, in_full=False).values(), key=lambda found: found[:2])

    def named(self, name: str) -> list[StoredKey]:
        """More than one, if the key has moved to another partition since the input topic grew."""
        found = self._read({}, lambda key: key_text(key) == name, in_full=True)
        if not found:
            raise ChasmError(f"{self._topic} has no key {name!r}. `chasm-stream state list` shows the keys.")
        return list(found.values())

    def reset(self, name: str, timeout: float) -> bool:
        """Ask the workers to forget a key. True once they have, and False if they haven't yet."""
        lives = {found[:2]: found for found in self.named(name) if found.born_at is not None}
        if not lives:
            raise ChasmError(
                f"The snapshot of {name!r} is unreadable; a worker restarts such a key by itself."
            )
        self._send([ResetRequest(*place, found.born_at or 0.0) for place, found in lives.items()])
        current, deadline = dict(lives), time.monotonic() + timeout
        while time.monotonic() < deadline:
            time.sleep(0.2)
            self._read(current, lambda key: key_text(key) == name, in_full=False, resume=True)
            if not any(
                its.born_at == lives[place].born_at for place, its in current.items() if place in lives
            ):
                return True
        return False

    def _send(self, requests: list[ResetRequest]) -> None:
        inspection, topic = self._inspection, self._inspection.names.control
        if not inspection.partition_count(topic):
            raise ChasmError(f"The control topic {topic} does not exist. Create it, and restart the workers.")
        inspection.write(topic, [(0, None, request.to_bytes()) for request in requests])

    def _read(
        self,
        found: dict[tuple[int, bytes], StoredKey],
        wanted: Callable[[bytes], bool],
        in_full: bool,
        resume: bool = False,
    ) -> dict[tuple[int, bytes], StoredKey]:
        bounds = self._inspection.bounds(self._topic)
        if resume:
            bounds = {n: range(self._read_until.get(n, b.start), b.stop) for n, b in bounds.items()}
        self._read_until = {number: offsets.stop for number, offsets in bounds.items()}
        for number, message in self._inspection.read(self._topic, bounds):
            key, record = records.key_of_snapshot(message.key() or b""), message.value()
            if key is None or not wanted(key):
                continue
            if record is None:
                found.pop((number, key), None)
            else:
                found[number, key] = self.describe(number, key, record, in_full)
        return found

    def describe(self, partition: int, key: bytes, record: bytes, in_full: bool) -> StoredKey:
        description: dict[str, Any] = {"key": key_text(key), "partition": partition, "bytes": len(record)}
        born_at = None
        try:
            facts, state = records.read_snapshot(key, record)
            born_at = facts.born_at
            description |= {
                "next_offset": facts.holds_until,
                "first_seen": _written(facts.born_at),
                "last_seen": _written(facts.seen_at),
                "last_alarm": _written(facts.alarmed_at),
            }
            slot = self._streams.load(state, key)
        except SnapshotError as cause:
            description |= {"problem": str(cause), "status": "unreadable", "why": str(cause)}
            return StoredKey(partition, key, born_at, description)
        status = self._streams.status(np.array([slot]))
        description |= {"observations": int(status.observations[0]), "armed": bool(status.armed[0])}
        description["status"], description["why"] = self._status(partition, slot, facts, status)
        if in_full:
            description["state"] = self._streams.describe(slot)
        self._streams.close(slot)
        return StoredKey(partition, key, born_at, description)

    @cached_property
    def _progress(self) -> dict[int, records.Progress]:
        return stored_progress(self._inspection)

    def _is_silent(self, partition: int, seen_at: float, limit: float) -> bool:
        """A snapshot can be hours old, so only the partition's progress tells whether its key went quiet."""
        if time.time() - seen_at <= limit:
            return False
        if (progress := self._progress.get(partition)) is None:
            return True
        staleness = 2 * self._inspection.settings.worker.round_pause
        has_stopped = time.time() - max(seen_at, progress.last_timestamp) > limit + staleness
        return has_stopped or progress.saved_at - seen_at > limit

    def _status(
        self, partition: int, slot: int, facts: records.KeyFacts, status: Status
    ) -> tuple[str, str | None]:
        """Whether the key is being scored, and if not, why."""
        settings = self._inspection.settings
        steps, least = self._streams.usual_steps(np.array([slot])), settings.telemetry.min_silence
        limit = silent_after(facts.longest_pause, steps, status.observations, least)[0]
        if self._is_silent(partition, max(facts.seen_at, facts.rejected_at), limit):
            return "silent", f"No worker has had a usable message for it since {_written(facts.seen_at)}."
        if facts.rejected_at >= facts.seen_at and facts.rejected_as:
            reason = facts.rejected_as.decode(errors="replace")
            return "rejected", f"Its last message was rejected as {reason}. The dead letter says more."
        if self._streams.is_late(slot):
            latest = self._streams.describe(slot)["latest_time"]
            return "late", f"Its last events were older than its latest, of {latest}."
        if not status.observations[0] and self._streams.describe(slot)["latest_time"] is None:
            return "learning", "It has had no checkpoint since it was admitted, so it may be armed by now."
        if not status.armed[0]:
            return "learning", "It is learning what is usual, as after its first event and after each alarm."
        return "armed", None


def _written(moment: float) -> str | None:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ") if moment else None
