"""Set up the wide profile, and act on what stopped it."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.episodes.faults import SPARE_SLOTS, fault_sizes
from chasm_stream.detector.relations.roles import NO_ROLES
from chasm_stream.detector.robust.profile import RobustProfile
from chasm_stream.detector.robust.replay import restart
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import in_python
from chasm_stream.detector.runtime.layout import Layout
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.detector.wide import step
from chasm_stream.detector.wide.basis_fitting import fit_basis, is_outdated
from chasm_stream.detector.wide.explanation import explain_faults, explain_whole, in_channels, stuck_channels
from chasm_stream.detector.wide.places import anchor_places
from chasm_stream.detector.wide.residuals import RECENT_VARIANCE
from chasm_stream.detector.wide.state import CHANNEL, COMPONENTS, WHOLE, WideKey
from chasm_stream.detector.wide.survey import LEAST_GRACE, start_afresh

NARROWEST, WIDEST = 16, 4096
LARGEST_STATE = 920_000
"""Bytes, so that a snapshot fits in one Kafka message."""

_MOST_COMPONENTS = 8
_MEMORY_ROWS = 1000
_LENIENCY = 3.0  # towards channels that wander on their own
_OFFSET_MARGIN = 1.5  # deviations over the Gaussian limit, for heavier tails
_LOUDNESS_LIMIT = 1.9
# What the robust key keeps when its components change their meaning.
_LASTING: tuple[str, ...] = ("progress.observations", "history.times", "absences.", "faults.", "episode.")
_LASTING += tuple(f"memory.{name}" for name in ("rows", "time", "epoch", "is_failing", "pace."))
_LASTING += ("memory.scorer.row_time", "memory.scorer.threshold", "memory.scorer.usual_alarm")


class WideProfile:
    run = staticmethod(step.run)
    read_status = staticmethod(step.read_status)

    def __init__(
        self, dim: int, settings: DetectorSettings, sizes: Mapping[str, int] = NO_ROLES.sizes
    ) -> None:
        if not NARROWEST <= dim <= WIDEST:
            raise ValueError(f"the wide profile takes {NARROWEST} to {WIDEST} channels, not {dim}")
        if len(settings.transform) not in (1, dim):
            raise ValueError(f"transform names {len(settings.transform)} channels, but there are {dim}")
        self._dim, self._settings = dim, settings
        self._transforms = settings.transform * (dim // len(settings.transform))
        self._grace = max(settings.grace, LEAST_GRACE)
        self._components = min(dim // 8, _MOST_COMPONENTS)
        transform = ("auto",) if "auto" in self._transforms else ("none",)
        self._inner_settings = settings.model_copy(update={"transform": transform})
        self._robust = RobustProfile(self._components, self._inner_settings, sizes)
        self.charts = self._robust.charts
        transforms = self._transforms if len(set(self._transforms)) > 1 else self._transforms[:1]
        # Thousands of words wouldn't fit in a snapshot's label.
        self.shape = self._robust.shape | {"profile": "wide", "transform": "".join(t[0] for t in transforms)}
        own_sizes = {
            "channels": dim,
            "inputs": dim,
            "last_input": dim - 1,
            "regressors": self._components + 1,
        }
        self.layout = Layout(
            WideKey, self._robust.sizes | own_sizes | fault_sizes(self._components, SPARE_SLOTS)
        )
        if self.layout.row_bytes > LARGEST_STATE:
            raise ValueError(
                f"dimension {dim} at order {settings.order} needs {self.layout.row_bytes:,} bytes a key, "
                f"and the limit is {LARGEST_STATE:,}: lower the order"
            )

    def configure(self, key: WideKey) -> None:
        settings, survey = self._settings, key.survey
        self._robust.configure(key.robust)
        key.thresholds[:] = [self._thresholds(max(live, 1)) for live in range(self._components + 1)]
        survey.grace = self._grace
        readings, faults = survey.readings, survey.faults
        readings.logged[:] = [each == "log-return" for each in self._transforms]
        readings.differenced[:] = [each in ("diff", "log-return") for each in self._transforms]
        readings.is_transformed = int(readings.differenced.any())
        readings.memory_rows = max(1 / max(1 - settings.rho, 1e-6), 100) if settings.rho else _MEMORY_ROWS
        # On Gaussian data these limits are seldom reached, which leaves `arl0` to the robust key's charts.
        survey.whole.limit = 1.2 * math.log(settings.arl0) - 2.3
        survey.whole.leniency = _LENIENCY if "auto" in self._transforms else 0.0
        deviations = math.sqrt(2 * math.log(self._dim * settings.arl0)) + _OFFSET_MARGIN
        faults.offset_limit = deviations * math.sqrt(RECENT_VARIANCE)
        faults.loudness_limit = _LOUDNESS_LIMIT * faults.offset_limit / 1.5

    def conclude(self, key: WideKey, time: int) -> Alarm | None:
        if key.stopped_for == WHOLE:
            return self._conclude_whole(key)
        if key.stopped_for == CHANNEL:
            return self._conclude_faults(key)
        if key.stopped_for == COMPONENTS:
            return in_channels(key, self._robust.conclude(key.robust, time))
        if is_outdated(key.survey):
            if not key.survey.basis.live:
                anchor_places(key.survey.places, key.survey.readings)
            fit_basis(key.survey)
            self._forget_components(key)
        return None

    def accept(self, key: WideKey) -> None:
        self._robust.accept(key.robust)
        key.survey.age = key.progress.armed = 0

    def describe(self, key: WideKey) -> dict[str, Any]:
        described, readings = self._robust.describe(key.robust), key.survey.readings
        levels, spreads = readings.origin + readings.mean, 2 * np.sqrt(np.abs(readings.variance))
        channels = [
            {"level": [level - spread, level + spread] if seen else None, "step": step}
            for level, spread, step, seen in zip(
                *(each.tolist() for each in (levels, spreads, readings.usual_step, readings.seen)),
                strict=True,
            )
        ]
        places = int(np.count_nonzero(key.survey.places.visits))
        return described | {
            "profile": "wide",
            "components": self._components,
            "transforms": list(self._transforms),
            "grace": self._grace,
            # The long memory's states are those of the components, and mean nothing in channels.
            "memory": described["memory"] | {"states": [], "channels": channels, "places": places},
        }

    def _thresholds(self, components: int) -> Array:
        profile = RobustProfile(components, self._inner_settings)
        key = profile.layout.view(None, np.zeros(profile.layout.shared_bytes, np.uint8))
        profile.configure(key)
        return np.asarray(key.thresholds)

    def _conclude_whole(self, key: WideKey) -> Alarm | None:
        alarm = explain_whole(key, self._settings.charts)
        key.survey.age = key.progress.armed = 0
        in_python(restart)(key.robust, 0)
        return alarm

    def _conclude_faults(self, key: WideKey) -> Alarm | None:
        survey = key.survey
        alarm, stuck = explain_faults(key, self._settings.charts), stuck_channels(survey)
        for j in np.flatnonzero((survey.faults.found != 0) & ~stuck):
            in_python(start_afresh)(survey, int(j))
        survey.readings.stuck[stuck] = 1
        survey.residuals.recent[stuck] = survey.residuals.loudness[stuck] = 0.0
        survey.whole.sums[:] = survey.whole.rising_rows[:] = 0
        return alarm

    def _forget_components(self, key: WideKey) -> None:
        for path, slot in self.layout.slots.items():
            owner, _, name = path.partition(".")
            if owner == "robust" and slot.field.per_key and not name.startswith(_LASTING):
                *parts, field = name.split(".")
                setattr(functools.reduce(getattr, parts, key.robust), field, 0)
