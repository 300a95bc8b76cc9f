"""Profile `paper` against the paper's Table 1 and its bias result."""

import numpy as np

from benchmarks.detection.common import Options, Table, run, score
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation import DATA_SETS, Series, generate, score_first_alarms
from chasm_stream.evaluation.processes import autoregress, rotation

PUBLISHED = dict(zip(DATA_SETS, (0.75, 0.73, 0.74, 0.73, 0.84, 0.65), strict=True))
RHOS = (0.95, 0.98, 0.99, 1.0)
THRESHOLDS = {0.08: (8, 10), 0.09: (10, 12), 0.10: (10, 12), 0.12: (12, 14), 0.15: (14, 15)}
THRESHOLDS |= {0.18: (15, 18), 0.20: (18, 20), 0.25: (20, 22), 0.30: (25, 28), 0.35: (25, 28)}


def best_of_grid(options: Options) -> Table:
    yield "Set", "Published F1", "F1", "Precision", "Recall", "ARL1", "ρ, α, h"
    for name in DATA_SETS:
        series = list(generate(name, options.series, seed=options.seed))
        # The wide sets are slow, so the grid is screened on a tenth of them.
        screened = series[: len(series) // 10] if name in ("sparse", "full") else series
        results = [
            (score(series, profile="paper", rho=rho, alpha=alpha, threshold=h), (rho, alpha, h))
            for _, rho, alpha, h in sorted(screen(screened), reverse=True)[:3]
        ]
        best, chosen = max(results, key=lambda result: result[0].f1)
        yield (
            name,
            PUBLISHED[name],
            best.f1,
            best.precision,
            best.recall,
            f"{best.arl1:.0f}",
            str(chosen)[1:-1],
        )


def screen(series: list[Series]) -> list[tuple[float, float, float, int]]:
    """F1 at each point of the grid. Until the first alarm D² doesn't depend on the threshold."""
    results = []
    for rho in RHOS:
        for alpha, thresholds in THRESHOLDS.items():
            d2 = [
                run(each.values, profile="paper", rho=rho, alpha=alpha, threshold=1e300).d2 for each in series
            ]
            for h in thresholds:
                firsts = [np.flatnonzero(each > h)[:1].tolist() for each in d2]
                results.append(
                    (score_first_alarms(firsts, [each.change for each in series]).f1, rho, alpha, h)
                )
    return results


def bias(options: Options) -> Table:
    lengths, operator = (50, 200, 800), rotation(0.6 + 0.3j)
    yield "ρ", *(f"‖E Θₙ − Θ‖ at n = {n}" for n in lengths), "Last, × effective sample size"
    for rho in (1.0, 0.99, 0.95):
        rng, repeats = np.random.default_rng(options.seed), 20 * options.series
        bank = Bank(2, DetectorSettings(profile="paper", rho=rho, threshold=1e300, grace=20))
        total = np.zeros((len(lengths), 2, 2))
        for _ in range(repeats):
            x, row = autoregress(rng.normal(size=(lengths[-1], 2)), operator, operator, 0), bank.add()
            for i, piece in enumerate(np.split(x, lengths[:-1])):
                bank.update(np.full(len(piece), row), piece)
                total[i] += bank.view(row).spectrum.operator.T
            bank.release(row)
        errors = np.linalg.norm(total / repeats - operator, axis=(1, 2))
        yield (
            str(rho),
            *(f"{error:.4f}" for error in errors),
            errors[-1] * np.sum(rho ** np.arange(lengths[-1])),
        )
