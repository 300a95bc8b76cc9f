"""What the tables share."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from chasm_stream import Alarm
from chasm_stream.detector.bank import Bank, Update
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation import Scores, Series, score_first_alarms
from chasm_stream.evaluation.processes import Floats, dense_operator, point_in_disk, rotation

Table = Iterator[Sequence[object]]
"""A heading, and then rows."""


@dataclass(frozen=True)
class Options:
    series: int
    seed: int
    data: Path | None = None


@cache
def bank_for(dim: int, **settings: Any) -> Bank:
    return Bank(dim, DetectorSettings(**settings))


def run(values: Floats, **settings: Any) -> Update:
    """The same as a new `Detector` gives, without setting one up for each series."""
    bank = bank_for(values.shape[1], **settings)
    row = bank.add()
    update = bank.update(np.full(len(values), row), values)
    bank.release(row)
    return update


def alarms(values: Floats, **settings: Any) -> list[Alarm]:
    """Those of changes, and not of their ends."""
    return [alarm for _, alarm in run(values, **settings).alarms if alarm.ends is None]


def alarm_rows(values: Floats, **settings: Any) -> list[int]:
    """Leaves out an alarm that only raises an earlier one to a page."""
    return [each.index for each in alarms(values, **settings) if each.follows is None]


def score(series: Iterable[Series], **settings: Any) -> Scores:
    results = [(alarm_rows(each.values, **settings), each.change) for each in series]
    return score_first_alarms(*zip(*results, strict=True))


def random_operator(rng: np.random.Generator, dim: int) -> Floats:
    """As in the paper's bivariate sets, or else its full-rank set."""
    return rotation(point_in_disk(rng)) if dim == 2 else dense_operator(rng, dim)


def print_tables(
    description: str, tables: Mapping[str, Callable[[Options], Table]], need_data: set[str]
) -> None:
    """Run those that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}; default all")
    parser.add_argument("--data", type=Path, help="the folder that holds the recordings")
    parser.add_argument("--series", type=int, default=1000, help="in each set; long runs scale with it")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    names = arguments.tables or list(tables)
    if unknown := set(names) - set(tables):
        parser.error(f"there is no table {', '.join(sorted(unknown))}")
    if arguments.data is None and (needy := need_data.intersection(names)):
        parser.error(f"--data is needed for {', '.join(sorted(needy))}; name the other tables to go without")
    for name in names:
        print(f"\n## {name}\n")
        for number, row in enumerate(tables[name](Options(arguments.series, arguments.seed, arguments.data))):
            print(
                "| "
                + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
                + " |"
            )
            print("|---" * len(row) + "|\n" if number == 0 else "", end="", flush=True)
