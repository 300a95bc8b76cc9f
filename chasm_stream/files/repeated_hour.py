"""Places the hour that local times repeat in autumn by the order of a file's rows, before any are sorted."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events, Ints
from chasm_stream.feeds.times import NO_TIME, time_text
from chasm_stream.feeds.zones import HOUR, STRAGGLING, is_second_pass
from chasm_stream.files.options import Say

_MOVED = "so the rows that follow are moved by an hour (--time-zone gives their true times)"
_MONTH = 30 * 24 * HOUR
_NEVER = 2**63 - 1


class RepeatedHour:
    """Without a zone, a key's times move on by an hour, from where they go back until they skip one again.

    A file that is newest first is followed with its times negated, so its earlier rows move back instead.
    """

    def __init__(self, newest_first: bool, has_zone: bool, say: Say = lambda _: None) -> None:
        self._sign, self._has_zone, self._say = -1 if newest_first else 1, has_zone, say
        self._latest: dict[bytes, tuple[int, int]] = {}  # a key's time, and the step that led to it
        self._moved_from: dict[bytes, int] = {}

    def in_batch(self, batch: Decoded) -> Decoded:
        return replace(batch, events=self.unfolded(batch.events))

    def unfolded(self, events: Events) -> Events:
        times = events.times.copy()
        if self._has_zone:
            self._choose_passes(events, times)
            return replace(events, times=times, repeats=None)
        start = 0
        for i in () if events.repeats is None else np.flatnonzero(events.repeats).tolist():
            key, time = events.keys[i], events.times.item(i)
            before = self._moved_from.get(key, _NEVER)
            if (after := self._follow(key, time * self._sign, before)) != before:
                self._move(events.keys[start:i], times[start:i])
                if not self._moved_from:
                    self._say(f"the clocks go back on {(time_text(time) or '')[:10]}, {_MOVED}")
                start, self._moved_from[key] = i, after
        self._move(events.keys[start:], times[start:])
        return replace(events, times=times, repeats=None)

    def _choose_passes(self, events: Events, times: Ints) -> None:
        repeats = np.zeros_like(times) if events.repeats is None else events.repeats
        for i, key in enumerate(events.keys):
            time, again = times.item(i), repeats.item(i)
            time = time if self._sign > 0 else -time - again
            latest, step = self._latest.get(key, (time, 0))
            if again:
                time += again * is_second_pass(time, again, latest, step)
                times[i] = time * self._sign
            self._latest[key] = time, max(time - latest, 0)

    def _follow(self, key: bytes, time: int, moved_from: int) -> int:
        previous, usual = self._latest.get(key, (time - _MONTH, 0))
        # Rows may be missing around the change, and those of a sample are far apart.
        step, slack = time - previous, max(2 * usual, STRAGGLING)
        self._latest[key] = time, step if 0 < step <= HOUR else usual
        goes_back = step < 0 or (step == 0 and usual == HOUR)
        # The repeated rows start at the top of the hour, or one step after it.
        if usual and goes_back and 0 < step + HOUR <= slack and time % HOUR <= slack:
            return time
        is_over = moved_from != _NEVER and time - moved_from > _MONTH and 0 < step - HOUR <= slack
        return _NEVER if is_over else moved_from

    def _move(self, keys: Sequence[bytes], times: Ints) -> None:
        if self._moved_from:
            starts = np.fromiter(map(self._moved_from.get, keys, repeat(_NEVER)), np.int64, len(keys))
            times[(times != NO_TIME) & (times * self._sign >= starts)] += HOUR * self._sign
