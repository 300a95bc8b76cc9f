"""How often an alarm's kind, start and channels are right."""

from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.detection.common import Options, Table, alarms, random_operator
from chasm_stream.evaluation import Series, generate
from chasm_stream.evaluation.processes import autoregress, gaussian_noise

CHANGE = 300


def pure_changes(kind: str, count: int, seed: int) -> Iterator[Series]:
    """A new operator, a new noise covariance or a mean moved by 1 to 4 deviations, at dimensions 2, 4, 8."""
    for i in range(count):
        rng, dim = np.random.default_rng([seed, i]), (2, 4, 8)[i % 3]
        before, noise = random_operator(rng, dim), gaussian_noise(rng, CHANGE + 200, dim)
        if kind == "covariance":
            noise[CHANGE:] = gaussian_noise(rng, 200, dim) * 2 ** rng.uniform(-1, 1)
        x = autoregress(noise, before, random_operator(rng, dim) if kind == "dynamics" else before, CHANGE)
        if kind == "level":
            x[CHANGE:] += x.std(axis=0) * rng.uniform(1, 4) * rng.choice([-1, 1], dim)
        yield Series(x, CHANGE, ())


def assess(series: Iterable[Series], kind: str) -> tuple[float, float, float, float, float]:
    """The share found; of those, the shares of right kind, right channels and repeats; the start's error."""
    total, hits = 0, []
    for each in series:
        total += 1
        raised = [alarm for alarm in alarms(each.values) if alarm.index >= each.change]
        if raised and raised[0].index <= each.change + 50:
            named = {channel.position for channel in raised[0].channels[:2]}
            error = abs(raised[0].start_index - each.change)
            hits.append((raised[0].kind == kind, named == set(each.channels), len(raised) > 1, error))
    right_kind, right_channels, repeated, _ = np.mean(hits, axis=0)
    return len(hits) / total, right_kind, right_channels, repeated, float(np.median(hits, axis=0)[-1])


def explanations(options: Options) -> Table:
    yield "Change", "Found", "Right kind", "Right two channels", "A second alarm", "Median error of the start"
    cases = {
        kind: (pure_changes(kind, options.series, options.seed), kind)
        for kind in ("dynamics", "covariance", "level")
    }
    for name in ("gaussian", "sparse", "full"):
        cases[f"{name} set"] = generate(name, options.series, seed=options.seed), "dynamics"
    for name, case in cases.items():
        found, kind, channels, repeated, error = assess(*case)
        yield name, found, kind, channels if name == "sparse set" else "", f"{repeated:.3f}", f"{error:.0f}"
