"""The default profile on the paper's sets: as they are, made untidy, and late in a key's life."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.detection.common import Options, Table, alarm_rows, alarms, random_operator, score
from chasm_stream import Detector
from chasm_stream.evaluation import DATA_SETS, generate, score_first_alarms
from chasm_stream.evaluation.processes import Floats, autoregress, gaussian_noise

SPOILERS: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "As generated": lambda x, rng: x,
    "Summed": lambda x, rng: x.cumsum(axis=0),
    "5% of values missing": lambda x, rng: np.where(rng.uniform(size=x.shape) < 0.05, np.nan, x),
    "A constant channel added": lambda x, rng: np.c_[x, np.full(len(x), 7.0)],
    "A channel duplicated": lambda x, rng: np.c_[x, x[:, 0]],
}


def default_profile(options: Options) -> Table:
    yield "Set", "F1", "Precision", "Recall", "ARL1", "F1 of pages alone"
    for name in DATA_SETS:
        found = [
            (alarms(each.values), each.change) for each in generate(name, options.series, seed=options.seed)
        ]
        scores, paged = (
            score_first_alarms(
                [[alarm.index for alarm in each if alarm.severity in severities] for each, _ in found],
                [change for _, change in found],
            )
            for severities in (("info", "critical"), ("critical",))
        )
        yield name, scores.f1, scores.precision, scores.recall, f"{scores.arl1:.0f}", paged.f1


def awkward_data(options: Options) -> Table:
    counts = {"gaussian": options.series, "huber": options.series}
    counts |= {"sparse": options.series * 3 // 10, "full": options.series * 3 // 10}
    sets = [list(generate(name, count, seed=options.seed)) for name, count in counts.items()]
    rng = np.random.default_rng(options.seed)
    yield "Input", *counts
    for name, spoil in SPOILERS.items():
        yield (
            f"{name}: F1",
            *(score(replace(s, values=spoil(s.values, rng)) for s in each).f1 for each in sets),
        )

    def is_invariant(x: Floats) -> bool:
        offsets, units = rng.uniform(-1e4, 1e4, x.shape[1]), 10 ** rng.uniform(-9, 12, x.shape[1])
        return alarm_rows((x + offsets) * units) == alarm_rows(x)

    same = (f"{sum(is_invariant(s.values) for s in each)} of {len(each)}" for each in sets)
    yield "Shifted, and scaled by 1e-9 to 1e12: same alarms", *same


def age(options: Options) -> Table:
    yield "Change at step", "Found within 50 steps", "Alarms in the 300 steps before"
    for change, spike in ((200, 0), (5_000, 0), (50_000, 0), (600, 0), (600, 1000)):
        found = early = 0
        for i in range(options.series):
            rng = np.random.default_rng([options.seed, i])
            before, after = random_operator(rng, 2), random_operator(rng, 2)
            x = autoregress(gaussian_noise(rng, change + 51, 2), before, after, change)
            x[max(change - 300, 0), i % 2] += spike * x[:change, i % 2].std()
            rows = alarm_rows(x)
            found += any(row >= change for row in rows)
            early += sum(change - 300 <= row < change for row in rows)
        label = f"{change:,}" + (f", after a spike of {spike:,} deviations at 300" if spike else "")
        yield label, found / options.series, f"{early} in {options.series:,} series"


def endurance(options: Options) -> Table:
    yield "Steps", "Alarms", "Bytes of a snapshot", "Loads back, so is finite"
    rng, detector, raised = np.random.default_rng(options.seed), Detector(2, arl0=1e12), 0
    operator, mixing = random_operator(rng, 2), rng.uniform(-1, 1, (2, 2))
    for chunk in range(1, options.series + 1):
        x = autoregress(rng.normal(size=(100_000, 2)) @ mixing, operator, operator, 0)
        raised += len(detector.update_many(x))
        if chunk in (1, options.series):
            state = detector.to_bytes()
            yield f"{chunk * len(x):,}", raised, len(state), Detector.from_bytes(state).describe()["armed"]
