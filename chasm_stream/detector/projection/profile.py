"""Run a profile on a projection's components, and report in the channels that were given."""

import dataclasses
import math
from typing import Any

import numpy as np

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.channel import rank_channels
from chasm_stream.detector.numerics.readings import usable
from chasm_stream.detector.paper.profile import PaperProfile
from chasm_stream.detector.projection_file import Projection
from chasm_stream.detector.robust.profile import RobustProfile
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import entry_point
from chasm_stream.detector.wide.profile import WideProfile


class ProjectedProfile:
    def __init__(self, inner: PaperProfile | RobustProfile | WideProfile, projection: Projection) -> None:
        self._inner, self._projection = inner, projection
        self._mean = np.array(projection.mean, float)
        self._weights = np.ascontiguousarray(projection.axes / projection.scale[:, None].astype(float))
        self._components = np.empty((0, projection.components))
        self.layout, self.charts, self.read_status = inner.layout, inner.charts, inner.read_status
        self.shape = inner.shape | {"projection": projection.digest}

    def run(self, addresses: Array, shared: Array, table: Array, values: Array, *others: Any) -> int:
        if others[-1] == 0:  # where to start: a batch is projected once, however often it stops
            self._components = np.empty((len(values), self._projection.components))
            _project(values, self._mean, self._weights, self._components)
        return self._inner.run(addresses, shared, table, self._components, *others)

    def configure(self, key: Any) -> None:
        self._inner.configure(key)

    def conclude(self, key: Any, time: int) -> Alarm | None:
        if (alarm := self._inner.conclude(key, time)) is None:
            return None
        squares = np.square(self._projection.axes.astype(float))
        involvement = np.sum([each.share * squares[:, each.position] for each in alarm.channels], axis=0)
        return dataclasses.replace(alarm, channels=rank_channels(involvement), remark="")

    def accept(self, key: Any) -> None:
        self._inner.accept(key)

    def describe(self, key: Any) -> dict[str, Any]:
        projection = self._projection
        return self._inner.describe(key) | {
            "components": projection.components,
            "projection": projection.digest,
        }


@entry_point
def _project(values: Array, mean: Array, weights: Array, components: Array) -> None:
    """This avoids a matrix product, whose rounding would depend on the size of the batch.

    A missing value counts as the mean. A row that lacks most of its values is missing.
    """
    for i in range(len(values)):
        result, present = components[i], 0
        for k in range(len(result)):
            result[k] = 0.0
        for j in range(len(mean)):
            deviation = usable(values[i, j]) - mean[j]
            if not math.isnan(deviation):
                present += 1
                for k in range(len(result)):
                    result[k] += deviation * weights[j, k]
        for k in range(len(result) if 2 * present < len(mean) else 0):
            result[k] = math.nan
