"""Switch each mechanism of the default profile off in turn, and print what is lost.

python -m benchmarks.mechanisms [charts] [memory] --data FOLDER
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.detection import common, explanations, false_alarms, real_data
from benchmarks.detection.common import Options, Table, alarm_rows, print_tables, score
from benchmarks.paging import figures, routines, trials
from benchmarks.paging.faults import MAIN, OTHERS
from benchmarks.paging.methods import chasm
from chasm_stream.detector.memory.features.table import FEATURES
from chasm_stream.detector.robust import profile
from chasm_stream.detector.robust.charts.lines import LINES
from chasm_stream.evaluation import Series, generate
from chasm_stream.evaluation.processes import Floats

Switch = Callable[[Any], None]
"""Changes a key's settings."""


def lines(*prefixes: str) -> Switch:
    return lambda key: np.put(
        key.switched_on, [i for i, each in enumerate(LINES) if each.name.startswith(prefixes)], 0
    )


def setting(path: str, value: float) -> Switch:
    def switch(key: Any) -> None:
        *parts, name = path.split(".")
        for part in parts:
            key = getattr(key, part)
        setattr(key, name, value)

    return switch


def features(*words: str) -> Switch:
    def switch(key: Any) -> None:
        key.memory.scorer.weight[:, [any(word in each.name for word in words) for each in FEATURES]] = 0

    return switch


CHARTS: dict[str, Switch] = {
    "Nothing": lambda key: None,
    "Spectrum chart": lines("spectrum"),
    "Slow operator chart": lines("operator, slow"),
    "Fast operator chart": lines("operator, fast"),
    "Chart of older lags": lines("operator, older"),
    "Correlation charts": lines("correlation"),
    "Volatility charts": lines("volatility"),
    "Level charts and steps": lines("level"),
    "Differencing": setting("differencing.automatic", 0),
    "Tolerance of misfit": setting("charts.tolerance.memory", 1e12),
}
MEMORY: dict[str, Switch] = {
    "Nothing": lambda key: None,
    "Jumps and forecast errors": features("jump", "forecast", "gap"),
    "Peers": features("peer", "idiosyncratic"),
    "Volatility and spread": features("volatility", "spread"),
    "Run length and spikes": features("run length", "spikes"),
    "Autocorrelation": features("autocorrelation"),
    "CHASM's residuals and D²": features("CHASM"),
    "States": features("state"),
    "Daily and weekly routine": features("hourly", "daily", "weekly"),
    "Wear": features("drift"),
}


@contextmanager
def switched_off(switch: Switch) -> Iterator[None]:
    configure = profile.RobustProfile.configure

    def configure_then_switch(self: profile.RobustProfile, key: Any) -> None:
        configure(self, key)
        switch(key)

    with patch.object(profile.RobustProfile, "configure", configure_then_switch):
        common.bank_for.cache_clear()
        yield


def _second_lag(each: Series, rng: np.random.Generator) -> Floats:
    x = rng.normal(size=(len(each.values), 2))
    for t in range(2, len(x)):
        x[t] += (0.5 if t < each.change else -0.5) * x[t - 2]
    return x


def _step_in_prices(each: Series, rng: np.random.Generator) -> Floats:
    x = rng.normal(size=each.values.shape).cumsum(axis=0)
    x[each.change :, 0] += 12
    return x


# Each keeps one true change, at the row of the series that it is given.
_UNTIDY: list[Callable[[Series, np.random.Generator], Floats]] = [
    lambda each, rng: each.values.cumsum(axis=0),
    lambda each, rng: np.round(each.values / each.values.std(axis=0) / 3),
    lambda each, rng: each.values + (np.arange(400) == 105)[:, None] * 50 * each.values.std(),
    _second_lag,
    _step_in_prices,
]


def _without_change(seed: int) -> tuple[list[Floats], list[Floats]]:
    """Narrow streams that are no Gaussian autoregression; and wide ones that are heavy-tailed or young."""
    heavy, rng = false_alarms.HEAVY_TAILED["t(3)"], np.random.default_rng(seed)
    narrow = [
        source(rng, dim)
        for source in (heavy, false_alarms.moving_average, false_alarms.seasonal)
        for dim in (2, 8)
    ]
    patchy = [
        np.where(rng.uniform(size=(200, 40)) < 0.05, np.nan, rng.normal(size=(200, 40))) for _ in range(40)
    ]
    return narrow, [*np.split(heavy(rng, 32), 50), *patchy]


def _is_heard(each: Series) -> bool:
    return any(0 <= row - each.change <= 50 for row in alarm_rows(each.values, charts="dynamics"))


def charts(options: Options) -> Table:
    yield (
        "Off",
        "Paper's sets",
        "Delay",
        "Untidy",
        "Other kinds",
        "After a flat spell",
        "False, narrow",
        "False, wide",
        "HASC",
        "SKAB",
        "Steady",
    )
    seed, data, rng = options.seed, options.data, np.random.default_rng(options.seed)
    counts = {"gaussian": 120, "huber": 120, "sparse": 30}
    sets = [each for name, count in counts.items() for each in generate(name, count, seed=seed)]
    untidy = [replace(each, values=spoil(each, rng)) for spoil in _UNTIDY for each in sets[:40]]
    pure = {kind: list(explanations.pure_changes(kind, 45, seed)) for kind in ("covariance", "level")}
    flat = [
        replace(each, values=each.values.copy()) for each in generate("gaussian", 30, seed=seed, length=3000)
    ]
    for each in flat:
        each.values[:500] = each.values[0]
    steady = _without_change(seed)
    for name, switch in CHARTS.items():
        with switched_off(switch):
            scores = score(sets)
            found = np.mean([np.prod(explanations.assess(each, kind)[:2]) for kind, each in pure.items()])
            hasc, hasc_alarms = real_data.assess(alarm_rows, data / "hasc", data / "hasc_steady")
            skab, skab_alarms = real_data.assess(alarm_rows, data / "skab")
            heard = np.mean([_is_heard(each) for each in flat])
            wrong = [sum(len(alarm_rows(values)) for values in streams) for streams in steady]
            yield (
                name,
                scores.f1,
                f"{scores.arl1:.1f}",
                score(untidy).f1,
                found,
                heard,
                *wrong,
                hasc,
                skab,
                hasc_alarms + skab_alarms,
            )


def _simulated_faults(seed: int) -> Iterator[tuple[Any, int]]:
    for run, fault in enumerate(list(routines.FAULTS) * 4):
        rng = np.random.default_rng([seed, run])
        yield routines.spoil(routines.ROUTINES["Several speeds"](rng, 9000), rng, fault, 6000, 200)
    for run in range(5):
        rng = np.random.default_rng([seed, run])
        yield routines.worn(rng, ("drift", "noise")[run % 2]), 5000
        values = routines.daily_job(rng, 21 * routines.DAY).values
        values[-routines.DAY :] = 10 + routines.noise(rng, routines.DAY)  # the job is missed
        yield values, 20 * routines.DAY


def memory(options: Options) -> Table:
    yield "Off", "Incidents", "Rows an unlabelled page", "Planted faults", "Rows a page", "Simulated faults"
    simulated, labelled = list(_simulated_faults(options.seed)), list(trials.labelled(options.data))
    ordinary = list(trials.ordinary(options.data, options.seed, MAIN | OTHERS, each=2))
    for name, switch in MEMORY.items():
        with switched_off(switch):
            real, planted = list(map(chasm, labelled)), list(map(chasm, ordinary))
            paged = [any(alarm.index >= start for alarm in routines.pages(x)) for x, start in simulated]
        yield (
            name,
            figures.incidents_paged(real),
            f"{figures.rows_a_stray(real):,}",
            np.mean(list(figures.faults_paged(planted).values())),
            f"{figures.rows_a_stray(planted):,}",
            np.mean(paged),
        )


if __name__ == "__main__":
    print_tables(__doc__, {"charts": charts, "memory": memory}, need_data={"charts", "memory"})
