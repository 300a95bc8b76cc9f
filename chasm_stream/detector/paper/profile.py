"""Set up Algorithm 1, and turn its stopping rule into alarms."""

from typing import Any

import numpy as np

from chasm_stream.detector.alarm import Alarm, describe_eigenvalue, dominant_first
from chasm_stream.detector.channel import rank_channels
from chasm_stream.detector.numerics.regression import regression_sizes
from chasm_stream.detector.paper import step
from chasm_stream.detector.paper.state import RECENT, PaperKey
from chasm_stream.detector.runtime.layout import Layout
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.detector.times import alarm_times


class PaperProfile:
    charts: tuple[str, ...] = ("spectrum",)
    run = staticmethod(step.run)
    read_status = staticmethod(step.read_status)

    def __init__(self, dim: int, settings: DetectorSettings) -> None:
        self._settings = settings
        self._order = settings.order or 1
        width = dim * self._order
        self._rank = min(settings.rank or 2, width)
        # The velocity's moments start late in the grace period, since the first, huge velocities would
        # swamp them. They need more steps than D² has dimensions, and the warm start more than Θ has.
        self._moment_steps = max(12, 2 * self._rank + 4)
        self._grace = max(settings.grace, width + self._order + self._moment_steps + 4)
        self.shape: dict[str, Any] = {"order": self._order, "rank": self._rank, "alpha": settings.alpha}
        sizes = {"dim": dim, "order": self._order, "width": width, "rank": self._rank}
        self.layout = Layout(
            PaperKey, sizes | regression_sizes(width + dim, width) | {"augmented": 2 * self._rank + 1}
        )

    def configure(self, key: PaperKey) -> None:
        key.rho = self._settings.rho or 1.0
        key.threshold = self._settings.threshold
        key.grace = self._grace
        key.warm_start = self._grace - self._moment_steps
        key.mewma.alpha = self._settings.alpha

    def conclude(self, key: PaperKey, time: int) -> Alarm:
        index = key.progress.observations - 1
        start = min(index, max(key.onset.index, index - RECENT + 1))
        # How far each channel's equation has moved, in units of the channels' own sizes.
        moved = (key.spectrum.operator - key.onset.operator) ** 2
        dim = moved.shape[1]
        involvement = (moved * key.energy[:, None]).sum(axis=0) / np.maximum(key.energy[:dim], 1e-200)
        rarity, key.age, key.progress.armed = key.age, 0, 0
        return Alarm(
            index=index,
            kind="dynamics",
            d2=key.progress.d2,
            chart="spectrum",
            statistic=key.progress.d2,
            threshold=key.threshold,
            start_index=start,
            eigenvalues_before=dominant_first(key.onset.eigenvalues),
            eigenvalues_after=dominant_first(key.spectrum.eigenvalues),
            channels=rank_channels(involvement),
            rarity=rarity,
            may_be_older=key.onset.index < start,
            **alarm_times(time, int(key.onset.times[start % RECENT])),
        )

    def accept(self, key: PaperKey) -> None:
        key.age = key.progress.armed = 0

    def describe(self, key: PaperKey) -> dict[str, Any]:
        eigenvalues = dominant_first(key.spectrum.eigenvalues) if key.progress.armed else ()
        return {
            "transforms": ["none"] * key.spectrum.operator.shape[1],
            "order": self._order,
            "rank": self._rank,
            "rho": key.rho,
            "grace": self._grace,
            "eigenvalues": [describe_eigenvalue(value) for value in eigenvalues],
            "memory": None,
        }
