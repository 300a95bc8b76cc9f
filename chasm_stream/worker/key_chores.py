"""The chores that look at keys: a slice of the keys at a time, so that no step is long."""

import time

import numpy as np

from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.input.reader import Input
from chasm_stream.worker.keys.control import Control
from chasm_stream.worker.keys.expiry import Expiry
from chasm_stream.worker.keys.ledger import NOWHERE, Keys
from chasm_stream.worker.keys.series import KeySeries
from chasm_stream.worker.keys.silence import Silences

_INTERVAL = 0.25
_SLICE = 10_000
_NAME_CHECK_INTERVAL = 3600.0


class KeyChores:
    def __init__(
        self, settings: Settings, keys: Keys, source: Input, control: Control, metrics: Metrics
    ) -> None:
        self._keys, self._input, self._control, self._metrics = keys, source, control, metrics
        self._expiry = Expiry(keys, settings.worker, metrics, settings.detector.grace)
        self._series = KeySeries(keys, metrics.current, settings.telemetry)
        self._silences = Silences(keys, metrics, settings.telemetry)
        self._next_slot = 0
        self._warming_up: dict[int, int] = {}
        self.next_step_at = self._next_name_check = 0.0
        metrics.keys_limit.set(settings.worker.max_keys)
        metrics.state_limit.set(settings.worker.max_state_bytes)

    def step(self) -> None:
        keys, partitions = self._keys, self._input.partitions
        self._control.carry_out(partitions)
        first = self._next_slot
        self._next_slot = first + _SLICE if first + _SLICE < len(keys.names) else 0
        slots = first + np.flatnonzero(keys.ledger["partition"][first : first + _SLICE] != NOWHERE)
        status = keys.streams.status(slots)
        self._expiry.sweep(slots, status.observations, partitions.values())
        kept = keys.ledger["partition"][slots] != NOWHERE
        self._warming_up[first] = int(np.count_nonzero(kept & ~status.armed))
        self._series.refresh(slots[kept], status.nearness[kept], partitions.values())
        source = self._input
        caught_up = [p for p in partitions.values() if source.connected and not source.lag(p)]
        self._silences.refresh(first, slots[kept], status.observations[kept], partitions.values(), caught_up)
        self._update_gauges()
        self._check_channel_names()
        self.next_step_at = time.monotonic() + _INTERVAL

    def _check_channel_names(self) -> None:
        """This only warns, since the channel may come later, or belong to another worker's keys."""
        if self._keys.count and time.monotonic() >= self._next_name_check:
            self._next_name_check = time.monotonic() + _NAME_CHECK_INTERVAL
            if complaint := self._keys.streams.unknown_channel():
                logs.warning("unknown_channel", f"Among this worker's keys so far, {complaint}")

    def _update_gauges(self) -> None:
        metrics, keys, partitions = self._metrics, self._keys, self._input.partitions.values()
        running = [partition for partition in partitions if partition.restored]
        metrics.keys.set(keys.count)
        metrics.keys_warming_up.set(min(sum(self._warming_up.values()), keys.count))
        metrics.state_bytes.set(keys.state_bytes)
        metrics.partitions.set(len(partitions))
        metrics.restoring.set(len(partitions) - len(running))
        metrics.replay_remaining.set(sum(max(p.replay_until - p.position, 0) for p in running))
        metrics.unsaved.set(sum(max(p.position - p.settled.replay_offset, 0) for p in running))
        metrics.current.lags = {partition.number: self._input.lag(partition) for partition in running}
        metrics.current.stalls = {p.number: self._input.stalled_for(p) for p in running}
        metrics.current.committed_offsets = {
            p.number: p.last_commit.committed_offset for p in running if p.last_commit
        }
