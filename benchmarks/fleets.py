"""How well `siblings` sees one member's fault: python -m benchmarks.fleets FILE

FILE is a CSV file with a time and then a column for each member, and a row for every interval.
"""

import click
import numpy as np

from benchmarks.drivers import touches
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.backtest import Backtest
from chasm_stream.together.gathering import Together
from chasm_stream.together.rows import events_of

LEARNING, FAULT_ROWS, SEEDS, BATCH = 1200, 200, range(700, 703), 20_000
FAULTS = {
    "Loses 25%": lambda readings, rows: 0.75 * readings[rows],
    "Loses 10%": lambda readings, rows: 0.9 * readings[rows],
    "Lags by a row": lambda readings, rows: readings[rows - 1],
}


def paged_spans(times, values):
    """For each member, the rows of its pages and of their ends."""
    rows, members = np.nonzero(np.isfinite(values))
    keys = [b"%d" % member for member in members.tolist()]
    events = events_of(keys, times[rows], rows, ("reading",), values[rows, members, None])
    settings = FeedSettings(resample=(times[1] - times[0]) / 1e9, siblings=("*",)), DetectorSettings()
    together, backtest, found = Together(*settings), Backtest(*settings, ""), []
    for batch in np.array_split(np.arange(len(events)), len(events) // BATCH + 1):
        found += backtest.apply(together.add(events.take(batch)).events)[0].findings
    spans, open_spans = [[] for _ in values.T], {}
    for finding in found:
        member, row, alarm = int(finding.key), int(times.searchsorted(finding.time)), finding.alarm
        if ended := open_spans.pop((member, alarm.ends or alarm.escalates), None):
            ended[1] = row
        if alarm.severity == "critical":
            spans[member].append(open_spans.setdefault((member, alarm.index), [row, len(times)]))
    return spans


def share_paged(times, values, fault, troubled):
    """A quarter of the members are at fault at once. Faults in a troubled place don't count."""
    hits, size = [], values.shape[1]
    for rng in map(np.random.default_rng, SEEDS):
        faulty, first = values.copy(), LEARNING + rng.integers(2 * FAULT_ROWS)
        starts = range(first, len(times) - FAULT_ROWS, 10 * FAULT_ROWS)
        places = [(member, start) for start in starts for member in rng.permutation(size)[: size // 4]]
        for member, start in places:
            rows = np.arange(start, start + FAULT_ROWS)
            faulty[rows, member] = fault(values[:, member], rows)
        spans = paged_spans(times, faulty)
        hits += [
            any(start <= page < start + FAULT_ROWS for page, _ in spans[member])
            for member, start in places
            if not touches(troubled[member], start, start + FAULT_ROWS)
        ]
    return f"{sum(hits)} of {len(hits)}"


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False))
def main(file):
    cells = np.loadtxt(file, str, delimiter=",", skiprows=1)
    times = cells[:, 0].astype("datetime64[ns]").astype(np.int64)
    values = np.where(cells[:, 1:] == "", "nan", cells[:, 1:]).astype(float)
    spans = paged_spans(times, values)
    shares = " | ".join(share_paged(times, values, fault, spans) for fault in FAULTS.values())
    pages = sum(page >= LEARNING for its in spans for page, _ in its)
    print(f"| Readings | {' | '.join(FAULTS)} | Pages with nothing planted |\n" + "|---" * 5 + "|")
    print(f"| {np.isfinite(values[LEARNING:]).sum():,} | {shares} | {pages} |")


if __name__ == "__main__":
    main()
