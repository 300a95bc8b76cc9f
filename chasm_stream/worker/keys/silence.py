"""Finding the keys that have fallen silent against their own usual pace."""

import time
from collections.abc import Collection
from functools import partial
from itertools import chain
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from chasm_stream.feeds.events import Flags, Floats, Ints
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.times import SECOND
from chasm_stream.periods.added import InForce
from chasm_stream.periods.schedule import NEVER, Schedule
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.telemetry.settings import TelemetrySettings
from chasm_stream.worker.keys.ledger import Keys, Slots, unseen_in_stream
from chasm_stream.worker.partition import Partition

_PAUSES_IN_A_SILENCE = 4
_OBSERVATIONS_FOR_A_PACE = 10
# A key at fault leaves its incident when it has been silent for so many times min_silence.
_SILENCES_THAT_END_A_FAULT = 60


def silent_after(longest_pause: ArrayLike, usual_step: Floats, observations: Ints, least: float) -> Floats:
    """The seconds without an event that make each key silent; infinity while its pace is not known."""
    pause = np.maximum(longest_pause, usual_step)
    is_known = (pause > 0) & (observations >= _OBSERVATIONS_FOR_A_PACE)
    return np.where(is_known, np.maximum(_PAUSES_IN_A_SILENCE * pause, least), np.inf)


class Silences:
    def __init__(self, keys: Keys, metrics: Metrics, settings: TelemetrySettings) -> None:
        self._keys, self._metrics, self._settings = keys, metrics, settings
        # Each slice of the keys has a count of silent ones, and the seconds and names of the latest.
        self._counts: dict[int, int] = {}
        self._latest: dict[int, list[tuple[float, bytes]]] = {}
        self._expected: dict[int, int] = {}
        # Each slice also has what the grouping was last told of its keys with an open page.
        self._told: dict[int, set[tuple[Partition, bytes, str]]] = {}

    def refresh(
        self,
        slice_id: int,
        slots: Slots,
        observations: Ints,
        partitions: Collection[Partition],
        caught_up: Collection[Partition],
    ) -> None:
        keys, cap, rows = self._keys, self._settings.max_key_series, self._keys.ledger[slots]
        quiet_for = unseen_in_stream(rows, [p for p in partitions if p.restored and not p.replaying])
        # With nothing left to read, the key's next event can't be waiting, so the wall clock counts too.
        is_current = np.isin(rows["partition"], [p.number for p in caught_up]) & np.isfinite(quiet_for)
        quiet_for[is_current] = np.maximum(quiet_for, time.time() - rows["seen_at"])[is_current]
        since_period = self._since_expected(slots, partitions, caught_up)
        self._expected[slice_id] = int(np.count_nonzero(since_period < 0))
        self._metrics.keys_expected.set(min(sum(self._expected.values()), keys.count))

        steps, least = keys.streams.usual_steps(slots), self._settings.min_silence
        limits = silent_after(rows["longest_pause"], steps, observations, least)
        unexpected = np.minimum(quiet_for, since_period)
        silent = np.flatnonzero(unexpected > limits)
        is_gone = unexpected > np.maximum(limits, _SILENCES_THAT_END_A_FAULT * least)
        # A period hides a silence, but it doesn't bring a silent key back.
        is_known = rows["page_is_open"] & (is_gone | (quiet_for <= np.maximum(limits, unexpected)))
        current = [p for p in partitions if p in caught_up or p.position >= p.history_until]
        self._tell_grouping(slice_id, slots[is_known], is_gone[is_known], current)

        latest = silent[np.argsort(quiet_for[silent])[:cap]]
        self._counts[slice_id] = len(silent)
        self._latest[slice_id] = [(quiet_for.item(i), keys.names[slots[i]]) for i in latest.tolist()]

        self._metrics.keys_silent.set(min(sum(self._counts.values()), keys.count))
        shown = sorted(chain.from_iterable(self._latest.values()))[:cap]
        self._metrics.current.silences = {key_text(key): seconds for seconds, key in shown}

    def _since_expected(
        self, slots: Slots, partitions: Collection[Partition], caught_up: Collection[Partition]
    ) -> Floats:
        """The seconds since each key's last expected period ended; negative while it is in one."""
        seconds, numbers = np.full(len(slots), np.inf), self._keys.ledger["partition"][slots]
        schedules = self._keys.streams.schedules_of(slots)
        for partition in partitions:
            own = np.flatnonzero(numbers == partition.number)
            sources: list[tuple[Schedule | InForce, Ints]] = [
                (schedule, own[is_its[own]]) for schedule, is_its in schedules
            ]
            if partition.expected.saved:
                sources.append((partition.expected, own))
            for source, places in sources:
                now = _event_time_now(partition, partition in caught_up)
                ends = source.latest_ends(np.full(len(places), now), partial(self._names, slots[places]))
                since = np.where(ends == NEVER, np.inf, (now - ends.astype(float)) / SECOND)
                seconds[places] = np.minimum(seconds[places], since)
        return seconds

    def _names(self, slots: Slots, indices: Ints) -> list[str]:
        return [key_text(self._keys.names[slot]) for slot in slots[indices].tolist()]

    def _tell_grouping(
        self, slice_id: int, slots: Slots, is_gone: Flags, partitions: list[Partition]
    ) -> None:
        """Say once whether each key at fault still reports. After a first start, that ends its history."""
        running = {p.number: p for p in partitions if p.restored and not p.replaying}
        told, self._told[slice_id] = self._told.get(slice_id, set()), set()
        numbers = self._keys.ledger["partition"][slots].tolist()
        for slot, number, gone in zip(slots.tolist(), numbers, is_gone.tolist(), strict=True):
            if partition := running.get(number):
                key = self._keys.names[slot]
                what: Literal["silent", "heard"] = "silent" if gone else "heard"
                self._told[slice_id].add((partition, key, what))
                if (partition, key, what) not in told:
                    partition.post_notice(key, what)


def _event_time_now(partition: Partition, is_caught_up: bool) -> int:
    """Periods are in event time, which goes on after a partition's last message as the wall clock does."""
    if not partition.time_reached:
        return time.time_ns()
    waited = max(time.time() - partition.last_timestamp, 0) if is_caught_up else 0
    return min(partition.time_reached + int(waited * SECOND), time.time_ns())
