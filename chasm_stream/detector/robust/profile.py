"""Set up the robust detector, and turn what it finds into alarms."""

from typing import Any

from chasm_stream.detector.alarm import Alarm, describe_eigenvalue, dominant_first
from chasm_stream.detector.memory.setup import configure_memory, memory_sizes
from chasm_stream.detector.memory.usual import describe_memory
from chasm_stream.detector.numerics.regression import regression_sizes
from chasm_stream.detector.robust import step
from chasm_stream.detector.robust.alarms.report import read_report, report_sizes
from chasm_stream.detector.robust.alarms.rivals import rival_sizes
from chasm_stream.detector.robust.charts.jumps import LEAST_JUMP
from chasm_stream.detector.robust.charts.lines import CHARTS, LINES
from chasm_stream.detector.robust.charts.panel import chart_sizes, configure_charts
from chasm_stream.detector.robust.charts.thresholds import line_thresholds
from chasm_stream.detector.robust.judgement import LOST
from chasm_stream.detector.robust.observe import WARY_TRUST
from chasm_stream.detector.robust.preparation.channels import DITHER_SIZE
from chasm_stream.detector.robust.state import MOST_POSTPONEMENTS, MOST_SETTLINGS, RobustKey
from chasm_stream.detector.runtime.layout import Layout
from chasm_stream.detector.settings import KINDS, DetectorSettings

_CHARTS_OF_KIND = {"dynamics": ("spectrum", "operator"), "covariance": ("covariance",), "level": ("level",)}
_WIDEST_WITH_TWO_LAGS = 12  # beyond this the grace period has too few rows to fit a second lag well
_SPARE_ROWS = 19  # over the number of columns, before a key is armed
# In rows, so that the model's own error is a few percent of the noise.
_LEAST_MEMORY, _MEMORY_A_COLUMN = 1000, 25


class RobustProfile:
    charts: tuple[str, ...] = CHARTS
    run = staticmethod(step.run)
    read_status = staticmethod(step.read_status)

    def __init__(self, dim: int, settings: DetectorSettings) -> None:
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
            "dim": dim,
            "inputs": dim,
            "last_input": dim - 1,
            "lags": lags,
            "width": width,
            "rank": self._rank,
            "augmented": 2 * self._rank + 1,
        }
        sizes |= chart_sizes(dim, width) | regression_sizes(self._columns, self._columns) | memory_sizes(dim)
        sizes |= report_sizes(dim) | rival_sizes(dim, self._columns)
        self.sizes, self.layout = sizes, Layout(RobustKey, sizes)

    def configure(self, key: RobustKey) -> None:
        settings = self._settings
        watched = {chart for kind in settings.charts for chart in _CHARTS_OF_KIND[kind]}
        key.grace = self._grace
        key.wary_trust, key.lost, key.sets_spikes_aside = WARY_TRUST, LOST, True
        key.most_postponements, key.most_settlings = MOST_POSTPONEMENTS, MOST_SETTLINGS
        key.reported_kinds[:] = [kind in settings.charts for kind in KINDS]
        key.jumps.least, key.channels.dither_size = LEAST_JUMP, DITHER_SIZE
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

    def conclude(self, key: RobustKey, time: int) -> Alarm:
        return read_report(key.report, time, key.counters.is_counter)

    def describe(self, key: RobustKey) -> dict[str, Any]:
        chosen = ["diff" if each else "none" for each in key.channels.differenced | key.counters.is_counter]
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
            "memory": describe_memory(key.memory, key.history.logged),
        }
