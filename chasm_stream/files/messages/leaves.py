"""Documents as a table, with a column for each path. In lists of named readings, paths choose by name.

A record's place in a list means nothing, so other lists of records give no columns.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

import orjson

from chasm_stream.feeds.keys import scalar_text
from chasm_stream.feeds.mapping.encoded import ScaledText, packed_vector, scaled_decimal
from chasm_stream.feeds.mapping.paths import EVERY, Path, choice_text, step_text
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.files.choosing.channels import MOST_COLUMNS, why_not_a_channel
from chasm_stream.files.choosing.columns import LONGEST_LIST, Column
from chasm_stream.files.choosing.times import find_time, is_time

# The likeliest first.
_NAMING_WORDS = ("name", "tag", "n", "id", "nodeid", "node", "key", "sensor", "metric", "address", "alias")
_READING_WORDS = {"v", "val", "value", "reading"}
_QUALITY_WORDS = {"q", "quality", "good", "valid"}
_ITEMS_STUDIED = 3000


class Listing(NamedTuple):
    """What the items of one list are like. Paths start at an item."""

    by: Path | None  # names each item, if anything does
    readings: list[str]
    time: str | None
    quality: Path | None  # true where a reading is good
    passed: list[str]  # other numbers that vary
    inner: dict[str, "Listing"]  # the lists within an item
    are_records: bool  # and not a matrix, or the levels of an order book
    is_single: bool  # no list has a second item
    share: float  # of the documents that have the list; 0 if there were too many lists to study it

    @property
    def inner_rows(self) -> list["Listing"]:
        return [listing for listing in self.inner.values() if listing.hides_rows]

    @property
    def holds_rows(self) -> bool:
        """Whether its items are rows in their own right or hold rows, and are not one named reading each."""
        # Sparkplug has a member for each type of value, and an item fills one.
        are_alternatives = all("value" in path.lower() for path in self.readings)
        is_one_place = len({path.rpartition(".")[0] for path in self.readings}) == 1
        is_named_reading = self.by and is_one_place and (len(self.readings) == 1 or are_alternatives)
        return bool(self.are_records and self.readings and not is_named_reading) or bool(self.inner_rows)

    @property
    def hides_rows(self) -> bool:
        """Whether it holds readings that give no columns."""
        return bool(self.inner_rows) or (self.holds_rows and not self.by and not self.is_single)

    @property
    def has_times(self) -> bool:
        return bool(self.time) or any(listing.has_times for listing in self.inner_rows)

    @property
    def width(self) -> int:
        return max([len(self.readings), *(listing.width for listing in self.inner_rows)])


def flat(document: Any, listings: Mapping[str, Listing]) -> dict[str, str]:
    """Stops soon after the most columns."""
    return dict(islice(_leaves(document, "", listings), 16 * MOST_COLUMNS))


def columns_of(rows: Sequence[dict[str, str]], numbers: list[int], markers: Markers) -> list[Column]:
    paths = list(dict.fromkeys(path for row in rows for path in row))[:MOST_COLUMNS]
    names = [Path.parse(path).last_name if "[" in path else path for path in paths]
    uses = Counter(names)
    return [
        Column(
            i, name if uses[name] == 1 else path, path, [row.get(path, "") for row in rows], numbers, markers
        )
        for i, (name, path) in enumerate(zip(names, paths, strict=True))
    ]


def study_lists(documents: Sequence[Any]) -> dict[str, Listing]:
    """Describe each list of objects or of rows, by its path. The empty path is the message itself."""
    lists: dict[str, list[list[Any]]] = defaultdict(list)
    sizes: Counter[str] = Counter()
    uses: Counter[str] = Counter()
    for document in documents:
        for path, items in _lists(document, ""):
            uses[path] += 1
            if sizes[path] < _ITEMS_STUDIED or len(lists[path]) < 8:
                lists[path].append(items[:MOST_COLUMNS])
                sizes[path] += len(items)
            elif len(items) > 1 and sizes[path] == len(lists[path]):
                lists[path].append(items[:MOST_COLUMNS])
    studied = {path: _study(found, uses[path] / len(documents)) for path, found in islice(lists.items(), 50)}
    unstudied = Listing(None, [], None, None, [], {}, True, False, 0)
    return dict.fromkeys(lists, unstudied) | studied


def _lists(value: Any, path: str) -> Iterator[tuple[str, list[Any]]]:
    if type(value) is dict:
        for name, member in value.items():
            if type(member) in (list, dict):
                yield from _lists(member, joined(path, step_text(name)))
    elif type(value) is list and type(next((item for item in value if item is not None), 0)) in (list, dict):
        yield path, value


def _study(lists: list[list[Any]], share: float) -> Listing:
    items = [item for its in lists for item in its]
    inner = study_lists(items)
    rows = [flat(item, inner) for item in items]
    owners = [number for number, its in enumerate(lists) for _ in its]
    columns = columns_of(rows, list(range(len(rows))), Markers())[:100]
    time = find_time(columns, True, None) if columns else None
    others = [column for column in columns if column is not time and not is_time(column, None)]
    readings = [column for column in others if _READING_WORDS.intersection(column.words)]
    names = [c for c in others if c not in readings and _names_items(c, owners)]
    has_rows = any(listing.hides_rows for listing in inner.values())
    by = None if has_rows else min(names, key=_rank, default=None)
    varying = [c for c in others if c is not by and (c.is_numeric or c.vector_length) and _varies(c, by)]
    # Beside a value, whole numbers are codes and counters.
    readings += [
        column
        for column in varying
        if column not in readings and not (readings and column.is_whole) and not why_not_a_channel(column)
    ]
    flags = [c for c in others if c.words[-1] in _QUALITY_WORDS and set(c.cells) <= {"true", "false"}]
    lengths = set(map(len, lists))
    return Listing(
        Path.parse(by.path) if by else None,
        [column.path for column in readings],
        time.path if time else None,
        Path.parse(flags[0].path) if flags else None,
        [column.path for column in varying if column not in readings],
        inner,
        bool(by or time or has_rows or len(lengths) > 1 or any(type(item) is dict for item in items)),
        lengths == {1},
        share,
    )


def _names_items(column: Column, owners: list[int]) -> bool:
    """Whether it is there in every item, differs within a list, and comes again in other lists."""
    is_called_a_name = _rank(column)[1] < len(_NAMING_WORDS)
    if column.share_missing > 0.05 or (
        not is_called_a_name and (column.is_numeric or len(set(column.cells)) < 2)
    ):
        return False
    differs = len(set(zip(owners, column.cells, strict=True))) >= 0.98 * len(owners)
    comes_again = owners[-1] == 0 or len(set(column.cells)) <= 0.75 * len(owners)
    return differs and comes_again and not set(column.cells) <= {"true", "false"}


def _rank(column: Column) -> tuple[bool, int]:
    ranks = [_NAMING_WORDS.index(word) for word in column.words if word in _NAMING_WORDS]
    return column.is_numeric, min(ranks, default=len(_NAMING_WORDS))


def _varies(column: Column, by: Column | None) -> bool:
    names = by.cells if by else [""] * len(column.cells)
    return len(set(zip(names, column.cells, strict=True))) > len(set(names))


def _leaves(value: Any, path: str, listings: Mapping[str, Listing]) -> Iterator[tuple[str, str]]:
    kind = type(value)
    if kind is list and (listing := listings.get(path)) and listing.are_records:
        if listing.by:
            yield from _named_leaves(value, path, listing)
        elif listing.is_single and value:
            start = joined(path, EVERY)
            yield from ((joined(start, own), text) for own, text in _leaves(value[0], "", listing.inner))
    elif kind is list and len(value) > LONGEST_LIST and type(value[0]) not in (list, dict):
        yield path, orjson.dumps(value, default=float).decode()
    elif kind is list or (kind is dict and scaled_decimal(value) is None):
        for step, member in value.items() if kind is dict else enumerate(value):
            yield from _leaves(member, joined(path, step_text(step)), listings)
    else:
        yield path, _text(value)


def _named_leaves(items: list[Any], path: str, listing: Listing) -> Iterator[tuple[str, str]]:
    assert listing.by
    quality = [(listing.quality.text, "true")] if listing.quality else []
    for place, item in enumerate(items):
        cells = dict(_leaves(item, "", listing.inner))
        if not place and listing.time in cells:
            yield joined(path, f"0.{listing.time}"), cells[listing.time or ""]
        if name := cells.get(listing.by.text):
            step = path + choice_text([(listing.by.text, name), *quality])
            is_good = not quality or cells.get(quality[0][0]) == "true"
            yield from ((f"{step}.{r}", cells[r] * is_good) for r in listing.readings if r in cells)


def _text(value: object) -> str:
    if type(value) is dict:
        return str(scaled_decimal(value))
    if isinstance(value, ScaledText):
        try:
            return str(float(value))
        except ValueError:
            return str(value)
    if isinstance(value, bytes) and (vector := packed_vector(value)) is not None:
        return orjson.dumps(vector.tolist()).decode()
    return value.isoformat() if isinstance(value, date) else scalar_text(value) or ""


def joined(path: str, step: str) -> str:
    return f"{path}.{step}" if path and step else path or step
