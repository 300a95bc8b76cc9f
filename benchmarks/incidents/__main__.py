"""Print the tables of docs/incidents.md.

python -m benchmarks.incidents [TABLE ...] [--data FOLDER]
"""

from collections import Counter

from benchmarks.detection.common import Options, Table, print_tables
from benchmarks.incidents import fleets, workers
from benchmarks.incidents.fleets import HOUR, START, WEEK, WEEKS
from chasm_stream.feeds.times import time_text
from chasm_stream.incidents.backtest import group, last_states
from chasm_stream.incidents.settings import pages_a_second

_SETTLING_WEEKS = 2
_FLEETS = (150, 5), (150, 10), (150, 15), (200, 10), (300, 15), (1000, 10)  # keys, minutes a row
_COLLAPSES = ("LUNA", "2022-05"), ("FTT", "2022-11")


def cut(options: Options) -> Table:
    """Pages are those after the first two weeks, where the budgets have room for 8 and 80."""
    yield (
        *("Keys", "Minutes a row", "Keys' pages", "At 1/week", "At 10/week"),
        *("Gross faults paged alone, at 1/week", "At 10/week", "Shocked keys in one incident"),
    )
    settled = START + _SETTLING_WEEKS * WEEK
    for number, (count, minutes) in enumerate(_FLEETS):
        planted = fleets.cut(options.data, options.seed + number, count, minutes)
        notices = fleets.notices_of(planted.keys)
        pages = [notice for notice in notices if notice.alarm_id]
        paged, alone = [], []
        for budget in ("1/week", "10/week"):
            incidents = last_states(group(notices, pages_a_second(budget)))
            paged.append(sum(its["paged"] and its["opened"] >= time_text(settled) for its in incidents))
            holder = {alarm: incident for incident in incidents for alarm in incident["alarms"]}
            gross = {
                page.key
                for page in pages
                if 0 <= page.time - planted.faults.get(page.key, START + WEEKS * WEEK) < 12 * HOUR
                and (its := holder.get(page.alarm_id))
                and its["paged"]
                and its["key_count"] == 1
            }
            alone.append(f"{len(gross)} of {len(planted.faults)}")
        shocked = {
            page.key: holder[page.alarm_id]["id"]
            for page in reversed(pages)
            if page.key in planted.shocked and 0 <= page.time - planted.shock_time < 12 * HOUR
        }
        together = f"{max(Counter(shocked.values()).values())} of {len(shocked)}"
        yield f"{count:,}", minutes, sum(page.time >= settled for page in pages), *paged, *alone, together


def recorded(options: Options) -> Table:
    yield "Fleet", "Months", "Keys' pages", "Incidents", "Paged at 1/month", "Largest", "Collapses paged"
    for folder in sorted((options.data / "fleets").iterdir()):
        keys = list(fleets.recorded(folder))
        months = (max(key.times[-1] for key in keys) - min(key.times[0] for key in keys)) / (720 * HOUR)
        notices = fleets.notices_of(keys)
        incidents = last_states(group(notices, pages_a_second("1/month")))
        paged = [incident for incident in incidents if incident["paged"]]
        collapses = [
            key
            for key, month in _COLLAPSES
            if any(key in its["keys"] and its["opened"].startswith(month) for its in paged)
        ]
        yield (
            *(f"`{folder.name}`", round(months), sum(bool(notice.alarm_id) for notice in notices)),
            *(len(incidents), len(paged), max((its["key_count"] for its in incidents), default=0)),
            ", ".join(collapses),
        )


if __name__ == "__main__":
    tables = {"cut": cut, "recorded": recorded, **workers.TABLES}
    print_tables(__doc__, tables, {"cut", "recorded"})
