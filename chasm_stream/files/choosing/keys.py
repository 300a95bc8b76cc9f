"""Which columns tell one stream from another."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import combinations, groupby

import numpy as np

from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.mapping.spreading import MEMBER_NAME
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.sample import FIRST_ROWS
from chasm_stream.files.options import Unreadable, listed
from chasm_stream.files.ordering import Disorder

_KEY_WORDS = {"key", "symbol", "ticker", "sensor", "device", "host", "series", "machine", "station", "stream"}
_KEY_WORDS |= {"entity", "asset", "hostname", "deviceid", "sensorid"}
ID_WORDS = {"id", "index", "idx", "row", "seq", "sequence", "no", "nr", "uuid", "offset", "partition"}
# These name streams only if their values take turns. One batch after another is still one stream.
_NAMING_WORDS = {"id", "name", "serial", "sn", "mac", "eui", "node", "tag", "topic", "prefix", "model"}
_NAMING_WORDS |= {"meter"}
_MOST_DISORDER = 0.05


def may_be_key(column: Column) -> bool:
    if (column.is_numeric and not column.is_whole) or column.share_missing > 0.5:
        return False
    return 1 < len(set(column.filled)) <= len(column.filled) / 2 and not column.vector_length


def find_keys(columns: Sequence[Column], times: Ints | None, in_batches: bool) -> list[Column]:
    """Columns whose names say so, those that untangle times, or one that tells kinds of row apart."""
    if stated := [column for column in columns if column.path.lower() == "key" and column.filled]:
        return stated[:1]
    labels = list(filter(may_be_key, columns))

    def takes_turns(column: Column) -> bool:
        return _takes_turns(column) or (in_batches and _comes_back(column))

    keys = [column for column in columns if column.path == "@key"]
    keys += [column for column in columns if column.last_name == MEMBER_NAME]
    for column in filter(_is_called_key, labels):
        splits = not keys or (takes_turns(column) and streams_in([*keys, column]) > 1.4 * streams_in(keys))
        if splits:
            keys.append(column)
    named = [column for column in labels if column.words[-1] in _NAMING_WORDS and takes_turns(column)]
    if named and not keys:
        keys = [max(named, key=lambda column: (len(set(column.filled)), not column.is_numeric))]
    labels = [column for column in labels if column not in keys and _is_label(column)]
    labels.sort(key=lambda column: (column.is_numeric, len(set(column.filled))))
    if times is not None and (tangle := _tangle(keys, times)) > _MOST_DISORDER:
        choices = *combinations(labels, 1), *combinations(labels[:5], 2)
        keys += next((more for more in choices if _tangle([*keys, *more], times) < tangle / 10), ())
    for label in filter(takes_turns, labels):
        if label not in keys and (
            _tells_kinds_apart(keys, label, columns) or _tells_levels_apart(keys, label, columns)
        ):
            keys.append(label)
    return keys


def refuse_if_merged(keys: Sequence[Column], columns: Sequence[Column], times: Ints | None) -> None:
    """Refuse rows whose times still repeat, if columns that aren't plainly keys would explain that."""
    if times is None or (tangle := _tangle(keys, times)) < 0.3:
        return
    # Any reading tells rows apart by chance. A name has about as many values as there are rows to a time.
    most = 2 * max(Counter(times[:FIRST_ROWS].tolist()).values())
    others = [c for c in columns if c not in keys and may_be_key(c)]
    others = [c for c in others if len(set(c.filled)) <= most or not _takes_turns(c)]
    for more in *combinations(others, 1), [column for column in others if _is_label(column)]:
        if _tangle([*keys, *more], times) < tangle / 10:
            names = [column.name for column in (*keys, *more)]
            cause = f"the rows seem to be several series, told apart by {listed(names)}"
            raise Unreadable(f"{cause}; name the key with --key, or make them one stream with --key '=all'")


def is_label_of(keys: Sequence[Column], column: Column) -> bool:
    """Whether it is an id, such as `itemid`, that only numbers the keys."""
    is_an_id = column.is_whole and column.words[-1].endswith("id")
    return bool(keys) and is_an_id and streams_in([*keys, column]) == streams_in(keys)


def streams_in(keys: Sequence[Column]) -> int:
    return len(set(zip(*(column.cells for column in keys), strict=True)))


def key_cells(keys: Sequence[Column], count: int) -> list[Hashable]:
    return list(zip(*(column.cells for column in keys), strict=True)) if keys else [None] * count


def _is_called_key(column: Column) -> bool:
    named = set(column.words) - {"id", "name", "tags", "data", "payload"}
    return named <= _KEY_WORDS and len(named) == 1 and (not column.is_numeric or "id" in column.words)


def _is_label(column: Column) -> bool:
    return not column.is_numeric or column.words[-1] in ID_WORDS | _KEY_WORDS | {"unit", "run"}


def _takes_turns(column: Column) -> bool:
    cells = np.array(column.cells, object)
    changes = (cells[1:] != cells[:-1])[column.neighbours]
    return len(changes) > 0 and changes.mean() > 0.1


def _comes_back(column: Column) -> bool:
    """Streams that are sent in batches take turns only a batch at a time."""
    return sum(1 for _ in groupby(column.filled)) > 2 * len(set(column.filled))


def _tangle(keys: Sequence[Column], times: Ints) -> float:
    return Disorder.of(key_cells(keys, len(times)), times).either_way


def _tells_kinds_apart(keys: Sequence[Column], label: Column, columns: Sequence[Column]) -> bool:
    """Whether streams whose rows have various readings split into ones whose rows each have their own."""
    partial = [c for c in columns if c.is_numeric and c is not label and 0.05 < c.share_missing < 0.95][:50]
    if len(partial) < 2 or len(set(label.filled)) > len(label.filled) / 10:
        return False
    present = np.array([list(map(bool, column.cells)) for column in partial]).T

    def variety(by: Sequence[Column]) -> float:
        rows = defaultdict(list)
        for row, key in enumerate(key_cells(by, len(present))):
            rows[key].append(row)
        return sum(len(its) * float(present[its].var(axis=0).sum()) for its in rows.values())

    return variety([*keys, label]) < variety(keys) / 3


def _tells_levels_apart(keys: Sequence[Column], label: Column, columns: Sequence[Column]) -> bool:
    """Whether a reading leaps from row to row, as the prices of two symbols do, but not for one label."""

    def usual_step(column: Column, by: Sequence[Column]) -> float:
        latest: dict[Hashable, float] = {}
        steps = []
        for key, number in zip(key_cells(by, FIRST_ROWS), column.numbers[:FIRST_ROWS], strict=False):
            steps.append(abs(number - latest.get(key, np.nan)))
            latest[key] = number
        known = [step for step in steps if np.isfinite(step)]
        return float(np.quantile(known, 0.7)) if len(known) > 20 else np.nan

    readings = [column for column in columns if column.is_numeric and not column.is_whole][:10]
    return any(0 < 8 * usual_step(c, [*keys, label]) < usual_step(c, keys) for c in readings)
