"""A run of one key's observations, reduced to the least and greatest value of each few."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.feeds.times import NO_TIME
from chasm_stream.report.recorder import Series, Stretch

_LEVELS, _MISSING = 65_534, 65_535
_LARGEST = 1e300


class View:
    """It never hides a spike, unless it is a sample, which takes only every nth observation."""

    def __init__(
        self, start: int, stop: int, series: list[Series], most_points: int, is_sample: bool = False
    ) -> None:
        self.start, self.stop, self._series, self._is_sample = start, stop, series, is_sample
        self.stride = max(-(-(stop - start) // most_points), 1)
        points = -(-(stop - start) // self.stride)
        self._low, self._high = np.full((2, points, len(series)), np.nan)
        self._times = np.full(points, NO_TIME)
        self._is_expected = np.zeros(points, np.bool_)

    def add(self, stretch: Stretch) -> None:
        rows = np.arange(*stretch.indices.searchsorted([self.start, self.stop]))
        if self._is_sample:
            rows = rows[(stretch.indices[rows] - self.start) % self.stride == 0]
        if not len(rows):
            return
        # The stretch may be from before its key had all its channels.
        numbers = {series: number for number, series in enumerate(stretch.series)}
        columns = np.array([numbers.get(series, -1) for series in self._series], np.int64)
        values = stretch.values[rows[:, None], columns]
        values[~(np.abs(values) < _LARGEST) | (columns < 0)] = np.nan
        points, starts = np.unique((stretch.indices[rows] - self.start) // self.stride, return_index=True)
        self._low[points] = np.fmin(self._low[points], np.fmin.reduceat(values, starts))
        self._high[points] = np.fmax(self._high[points], np.fmax.reduceat(values, starts))
        self._is_expected[points] |= np.logical_or.reduceat(stretch.is_expected[rows], starts)
        known = self._times[points]
        self._times[points] = np.where(known == NO_TIME, stretch.times[rows[starts]], known)

    def encoded(self) -> dict[str, Any]:
        """Each series goes as 16-bit levels between its extremes, which is finer than any screen."""
        least = np.nan_to_num(np.fmin.reduce(self._low, initial=np.nan))
        span = np.nan_to_num(np.fmax.reduce(self._high, initial=np.nan)) - least
        bounds = np.stack([self._low] if self.stride == 1 else [self._low, self._high])
        levels = np.nan_to_num(np.rint((bounds - least) / np.where(span, span, 1) * _LEVELS), nan=_MISSING)
        edges = np.flatnonzero(np.diff(self._is_expected, prepend=False, append=False))
        return {
            "expected": (self.start + self.stride * edges).reshape(-1, 2).tolist(),
            "start": self.start,
            "stop": self.stop,
            "stride": self.stride,
            "least": least.tolist(),
            "step": (span / _LEVELS).tolist(),
            "levels": _base64(levels.transpose(2, 0, 1).astype("<u2")),
            "times": _base64(np.where(self._times == NO_TIME, np.nan, self._times / 1e6).astype("<f8")),
        }


def _base64(array: NDArray[Any]) -> str:
    return base64.b64encode(array.tobytes()).decode()
