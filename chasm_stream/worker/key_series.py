"""Choosing the few keys that get series of their own."""

import time
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from chasm_stream.streams.record import key_text
from chasm_stream.telemetry.collectors import CurrentSeries, KeyReading, LastAlarm
from chasm_stream.telemetry.settings import TelemetrySettings
from chasm_stream.worker.keys import Keys, Slots
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.records import ALARM_KINDS

# Added to a key's nearness. Favouring the keys on show keeps Prometheus from collecting ever new series.
_SHOWN_BONUS = 0.5
_ALARMED_BONUS = 2.0
_WATCHED_BONUS = 10.0


class KeySeries:
    def __init__(self, keys: Keys, series: CurrentSeries, settings: TelemetrySettings) -> None:
        self._keys, self._series, self._settings = keys, series, settings
        self._watched = [key.encode(errors="surrogateescape") for key in settings.watch_keys]
        self._shown: dict[int, bytes] = {}
        self._alarmed: Slots = np.zeros(0, np.int64)

    def refresh(self, slots: Slots, nearness: NDArray[np.float64], partitions: Collection[Partition]) -> None:
        """Let the nearest of `slots` compete with the keys on show."""
        keys, cap = self._keys, self._settings.max_key_series
        if keys.alarms_changed:
            self._refresh_alarms()
        shown = [slot for slot, key in self._shown.items() if keys.names[slot] == key]
        watched = [p.slots[key] for key in self._watched for p in partitions if key in p.slots]
        nearest = slots[_largest(np.nan_to_num(nearness), cap)]
        pool = np.unique(np.concatenate([np.array(shown + watched, np.int64), nearest, self._alarmed]))
        status = keys.streams.status(pool)
        score = np.clip(np.nan_to_num(status.nearness), 0, 1) + _SHOWN_BONUS * np.isin(pool, shown)
        recent = keys.ledger["alarmed_at"][pool] > time.time() - self._settings.alarm_series_ttl
        score += _ALARMED_BONUS * recent + _WATCHED_BONUS * np.isin(pool, watched)

        chosen = _largest(score, cap)
        self._shown = {slot: keys.names[slot] for slot in pool[chosen].tolist()}
        readings = np.column_stack([status.d2, status.d2_threshold, status.nearness])[chosen].tolist()
        self._series.readings = dict(
            zip(map(key_text, self._shown.values()), map(KeyReading._make, readings), strict=True)
        )

    def _refresh_alarms(self) -> None:
        """From the ledger, which is checkpointed: the series follows its key to the next worker."""
        keys = self._keys
        times, kinds = keys.ledger["alarmed_at"], keys.ledger["alarm_kind"]
        recent = np.flatnonzero(times > max(time.time() - self._settings.alarm_series_ttl, 0))
        self._alarmed = recent[_largest(times[recent], self._settings.max_alarm_series)]
        self._series.last_alarms = {
            key_text(keys.names[slot]): LastAlarm(ALARM_KINDS[kinds[slot]], float(times[slot]))
            for slot in self._alarmed.tolist()
        }
        keys.alarms_changed = False


def _largest(values: NDArray[np.float64], count: int) -> Slots:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(-values, count)[:count]
