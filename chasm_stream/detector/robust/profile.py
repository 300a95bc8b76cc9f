"""Set up the robust detector, and turn what it finds into alarms."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from chasm_stream.detector.alarm import Alarm, describe_eigenvalue, dominant_first
from chasm_stream.detector.episodes.faults import fault_sizes
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.setup import configure_memory, memory_sizes, rows_and_time
from chasm_stream.detector.memory.usual import describe_memory
from chasm_stream.detector.numerics.regression import regression_sizes
from chasm_stream.detector.relations.roles import NO_ROLES
from chasm_stream.detector.robust import step
from chasm_stream.detector.robust.alarms.alternatives import alternative_sizes
from chasm_stream.detector.robust.alarms.report import read_report, report_sizes, with_account
from chasm_stream.detector.robust.charts.lines import CHARTS, LINES
from chasm_stream.detector.robust.charts.panel import chart_sizes, configure_charts
from chasm_stream.detector.robust.charts.thresholds import line_thresholds
from chasm_stream.detector.robust.pager.conclusion import expect_change
from chasm_stream.detector.robust.preparation.history import to_reading, to_step
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import in_python
from chasm_stream.detector.runtime.layout import Layout
from chasm_stream.detector.settings import KINDS, DetectorSettings

_CHARTS_OF_KIND = {"dynamics": ("spectrum", "operator"), "covariance": ("covariance",), "level": ("level",)}
_WIDEST_WITH_TWO_LAGS = 12  # beyond this the grace period has too few rows to fit a second lag well
_SPARE_ROWS = 19  # over the number of columns, before a key is armed
# These are numbers of rows, large enough that the model's own error is a few percent of the noise.
_LEAST_MEMORY, _MEMORY_A_COLUMN = 1000, 25
_ACCEPT_AFTER = 1024, 86_400e9  # rows and nanoseconds, both of which must pass


class RobustProfile:
    charts: tuple[str, ...] = CHARTS
    run = staticmethod(step.run)
    read_status = staticmethod(step.read_status)

    def __init__(
        self, dim: int, settings: DetectorSettings, sizes: Mapping[str, int] = NO_ROLES.sizes
    ) -> None:
        if len(settings.transform) not in (1, dim):
            raise ValueError(f"transform names {len(settings.transform)} channels, but there are {dim}")
        self._dim, self._settings = dim, settings
        self._transforms = settings.transform * (dim // len(settings.transform))
        lags = settings.order or (2 if dim <= _WIDEST_WITH_TWO_LAGS else 1)
        width = dim * lags
        self._columns = 1 + width + dim
        self._rank = min(settings.rank or 2, width)
        self._grace = max(settings.grace, self._columns + _SPARE_ROWS)
        transforms = self._transforms if len(set(self._transforms)) > 1 else self._transforms[:1]
        self.shape: dict[str, Any] = {"order": lags, "rank": self._rank, "transform": list(transforms)}
        sizes = {
            **sizes,
            "dim": dim,
            "inputs": dim,
            "last_input": dim - 1,
            "lags": lags,
            "width": width,
            "rank": self._rank,
            "augmented": 2 * self._rank + 1,
        }
        sizes |= chart_sizes(dim, width) | regression_sizes(self._columns, self._columns) | memory_sizes(dim)
        sizes |= report_sizes(dim) | alternative_sizes(dim, self._columns) | fault_sizes(dim, 0)
        self.sizes, self.layout = sizes, Layout(RobustKey, sizes)

    def configure(self, key: RobustKey) -> None:
        settings = self._settings
        watched = {chart for kind in settings.charts for chart in _CHARTS_OF_KIND[kind]}
        key.grace = self._grace
        key.reported_kinds[:] = [kind in settings.charts for kind in KINDS]
        key.thresholds[:] = line_thresholds(self._dim, max(settings.arl0 - self._grace, 100), watched)
        key.switched_on[:] = [line.chart in watched for line in LINES]
        key.chart_of_line[:] = [CHARTS.index(line.chart) for line in LINES]
        key.history.logged[:] = [each == "log-return" for each in self._transforms]
        key.differencing.automatic[:] = [each == "auto" for each in self._transforms]
        key.counters.allowed[:] = key.differencing.automatic
        key.differencing.always[:] = [each in ("diff", "log-return") for each in self._transforms]
        # A shorter memory than a few rows a column would leave nothing to measure the noise with.
        chosen = settings.rho or 1 - 1 / max(_LEAST_MEMORY, _MEMORY_A_COLUMN * self._columns)
        key.model.rho = max(chosen, 1 - 1 / (4 * self._columns + 20))
        key.modes.fixed_order = settings.order or 0
        configure_charts(key.charts, watches_volatility="covariance" in watched)
        configure_memory(key.memory, self._dim, settings)
        episode, after = key.episode, settings.accept_after
        episode.least_rows, episode.least_time = rows_and_time(settings.min_duration or MEDIAN_ROWS)
        longest = (math.inf, 0.0) if after == "never" else rows_and_time(after) if after else _ACCEPT_AFTER
        episode.most_rows, episode.most_time = longest

    def accept(self, key: RobustKey) -> None:
        """Take whatever the key does next as its new usual."""
        in_python(expect_change)(key)

    def conclude(self, key: RobustKey, time: int) -> Alarm:
        return with_account(read_report(key.report, time, key.counters.is_counter), key.report, key.relations)

    def describe(self, key: RobustKey) -> dict[str, Any]:
        chosen = ["diff" if each else "none" for each in key.channels.differenced | key.counters.is_counter]
        chosen = ["log-return" if base else each for each, base in zip(chosen, key.history.base, strict=True)]
        units = [partial(in_python(each), key.history) for each in (to_reading, to_step)]
        has_modes = key.has_model and key.charts.steps > 0
        eigenvalues = dominant_first(key.modes.spectrum.eigenvalues) if has_modes else ()
        return {
            "transforms": [
                choice if given == "auto" and key.differencing.reviews else given
                for given, choice in zip(self._transforms, chosen, strict=True)
            ],
            "order": key.modes.order or self._settings.order,
            "rank": self._rank,
            "rho": key.model.rho,
            "grace": self._grace,
            "eigenvalues": [describe_eigenvalue(value) for value in eigenvalues],
            "memory": describe_memory(key.memory, *units) | {"in_episode": key.episode.page > 0},
        }
