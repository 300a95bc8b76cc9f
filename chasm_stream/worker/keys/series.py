"""Choosing the few keys that get series of their own."""

import time
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chasm_stream.detector.settings import KINDS
from chasm_stream.feeds.keys import key_text
from chasm_stream.telemetry.collectors import OTHER_KEYS, CurrentSeries, KeyReading, LastAlarm
from chasm_stream.telemetry.settings import TelemetrySettings
from chasm_stream.worker.keys.ledger import Keys, Slots
from chasm_stream.worker.partition import Partition

# Added to a key's nearness, which is at most 1.
_SHOWN_BONUS = 0.25
_ALARMED_BONUS = 2.0
_WATCHED_BONUS = 10.0
# Prometheus pays for every series it has ever seen, so nearer keys take this long to replace all on show.
_TURNOVER_SECONDS = 300.0
# The ledger's columns for a time and a kind.
_ALARM, _PAGE = ("alarmed_at", "alarm_kind"), ("paged_at", "page_kind")


class KeySeries:
    def __init__(self, keys: Keys, series: CurrentSeries, settings: TelemetrySettings) -> None:
        self._keys, self._series, self._settings = keys, series, settings
        self._watched = [key.encode(errors="surrogateescape") for key in settings.watch_keys]
        self._shown: dict[int, bytes] = {}
        self._alarmed: Slots = np.zeros(0, np.int64)  # the latest first
        self._swaps_allowed = 0.0
        self._refreshed_at = time.monotonic()

    def refresh(self, slots: Slots, nearness: NDArray[np.float64], partitions: Collection[Partition]) -> None:
        """Let the nearest of `slots` compete with the keys on show."""
        keys, cap = self._keys, self._settings.max_key_series
        if keys.alarms_changed:
            self._refresh_alarms()
        shown = self._armed([slot for slot, key in self._shown.items() if keys.names[slot] == key])
        watched = self._armed([p.slots[key] for key in self._watched for p in partitions if key in p.slots])
        # Half of the places at most, so that a storm doesn't hide the keys that are next.
        alarmed = self._armed(self._recent(self._alarmed[: (cap + 1) // 2]))
        free = cap - len(shown)
        eligible = np.flatnonzero(np.isfinite(nearness) & ~np.isin(slots, shown))
        challengers = slots[eligible[_largest(nearness[eligible], free + self._swaps_now())]]

        pool = np.unique(np.concatenate([shown, watched, alarmed, challengers]))
        status = keys.streams.status(pool)
        score = np.clip(status.nearness, 0, 1) + _SHOWN_BONUS * np.isin(pool, shown)
        score += _ALARMED_BONUS * np.isin(pool, alarmed) + _WATCHED_BONUS * np.isin(pool, watched)
        chosen = _largest(score, cap)
        self._swaps_allowed -= max(int(np.isin(pool[chosen], challengers).sum()) - free, 0)

        self._shown = {slot: keys.names[slot] for slot in pool[chosen].tolist()}
        readings = np.column_stack([status.d2, status.d2_threshold, status.nearness])[chosen].tolist()
        self._series.readings = dict(
            zip(map(key_text, self._shown.values()), map(KeyReading._make, readings), strict=True)
        )

    def _armed(self, candidates: ArrayLike) -> Slots:
        """A key that is learning has nothing to show."""
        slots = np.asarray(candidates, np.int64)
        return slots[np.flatnonzero(self._keys.streams.status(slots).armed)]

    def _swaps_now(self) -> int:
        cap, now = self._settings.max_key_series, time.monotonic()
        earned = cap * (now - self._refreshed_at) / _TURNOVER_SECONDS
        self._swaps_allowed, self._refreshed_at = min(self._swaps_allowed + earned, cap), now
        return int(self._swaps_allowed)

    def _recent(self, slots: Slots) -> Slots:
        return slots[self._keys.ledger["alarmed_at"][slots] > self._oldest_shown_alarm()]

    def _oldest_shown_alarm(self) -> float:
        return max(time.time() - self._settings.alarm_series_ttl, 0)

    def _refresh_alarms(self) -> None:
        """These come from the ledger, which is saved, so a series follows its key to the next worker."""
        ledger, oldest = self._keys.ledger, self._oldest_shown_alarm()
        self._alarmed, self._series.last_alarms = self._latest(ledger["alarmed_at"] > oldest, *_ALARM)
        _, self._series.last_pages = self._latest(ledger["paged_at"] > oldest, *_PAGE)
        _, self._series.open_pages = self._latest(ledger["page_is_open"], *_PAGE)
        self._keys.alarms_changed = False

    def _latest(
        self, is_shown: NDArray[np.bool_], time_column: str, kind_column: str
    ) -> tuple[Slots, dict[str, LastAlarm]]:
        keys, cap = self._keys, self._settings.max_alarm_series
        times, kinds = keys.ledger[time_column], keys.ledger[kind_column]
        recent = np.flatnonzero(is_shown)
        latest = recent[_largest(times[recent], max(cap, 1))]
        latest = latest[np.argsort(-times[latest])]
        columns = (each[latest].tolist() for each in (kinds, times, keys.ledger["page_channel"]))
        series = [
            (key_text(keys.names[slot]), LastAlarm(KINDS[kind], moment, self._channel(slot, position)))
            for slot, kind, moment, position in zip(latest.tolist(), *columns, strict=True)
        ]
        if len(recent) > cap:
            # The last place stands for all the keys that don't fit.
            series[-1] = OTHER_KEYS, series[-1][1]._replace(channel="")
        # Reversed, so that a key that lives in two partitions shows its later alarm.
        return latest, dict(reversed(series))

    def _channel(self, slot: int, position: int) -> str:
        if position < 0:
            return ""
        names = self._keys.streams.channel_names(slot)
        return names[position] if names and position < len(names) else f"x{position}"


def _largest(values: NDArray[np.float64], count: int) -> Slots:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(-values, count)[:count]
