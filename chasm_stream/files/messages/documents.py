"""A file that is one JSON document, as JSON lines: one for each record of the series that it holds."""

from collections.abc import Iterator
from typing import IO, Any

import orjson

from chasm_stream.feeds.formats.otlp import is_otlp
from chasm_stream.feeds.spellings.dates import looks_like_date
from chasm_stream.feeds.spellings.numbers import looks_like_number
from chasm_stream.files.messages.json_reading import JsonReader
from chasm_stream.files.options import Say, Unreadable, listed
from chasm_stream.files.text import Text

_DEEPEST = 8


def write_records(text: Text, lines: IO[bytes], say: Say) -> None:
    passed: list[str] = []
    count = 0
    try:
        for record in _all_records(JsonReader(chunk for _, chunk in text.chunks(True)), passed):
            lines.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
            count += 1
    except orjson.JSONEncodeError as error:
        raise Unreadable(f"the JSON can't be used ({error})", 1) from None
    if not count:
        raise Unreadable("the JSON holds no records", 1)
    say(f"read as one JSON document, whose {count:,} records are numbered as rows")
    if passed:
        say(f"left out, as other series in the document: {listed(list(dict.fromkeys(passed)))}")


def _all_records(reader: JsonReader, passed: list[str]) -> Iterator[Any]:
    if not reader.is_a_long_array():
        documents = list(reader.documents())
        yield from documents if len(documents) != 1 else _records(documents[0], _DEEPEST, passed) or documents
        return
    first: list[Any] = []
    for some in reader.batches():
        # The array's own first item tells its layout, wherever the batches are cut.
        first = first or some[:1]
        yield from _of_list(some, first[0], _DEEPEST, passed) or some


def _records(node: Any, levels: int, passed: list[str]) -> list[Any]:
    if not levels or type(node) not in (list, dict) or not node or is_otlp(node):
        return []
    if type(node) is list:
        return _of_list(node, node[0], levels, passed)
    if rows := _of_table(node):
        return rows
    found = {
        name: rows for name, member in node.items() if len(rows := _records(member, levels - 1, passed)) > 1
    }
    longest = max(found.values(), key=len, default=[])
    alike = {name: rows for name, rows in found.items() if _shape(rows[0]) == _shape(longest[0])}
    if len(alike) > 1 and type(longest[0]) is dict:
        return [_within({"key": name}, row) for name, rows in alike.items() for row in rows]
    passed += [name for name, rows in found.items() if rows is not longest and 2 * len(rows) > len(longest)]
    return longest


def _of_list(items: list[Any], first: Any, levels: int, passed: list[str]) -> list[Any]:
    """Return the items. If each is a labelled series, as in Prometheus and InfluxDB, return its rows."""
    if type(first) is dict and not _has_a_time(first) and all(type(item) is dict for item in items):
        model = _records(first, levels - 1, passed)
        if len(model) > 1 and _has_a_time(model[0]):
            return [
                _within(_labels(item), row)
                for item in items
                for row in _records(item, levels - 1, passed) or _lone_rows(item, model[0])
            ]
    if all(type(item) in (int, float) or item is None for item in items):
        return [[item] for item in items]
    return items if type(first) in (list, dict) else []


def _lone_rows(node: dict[str, Any], model: Any) -> list[Any]:
    """A single row is known for a series only by its likeness to the others."""
    found = [m[0] for m in node.values() if type(m) is list and m and _shape(m[0]) == _shape(model)]
    return found or [row for m in node.values() if type(m) is dict for row in _lone_rows(m, model)]


def _of_table(node: dict[str, Any]) -> list[Any]:
    """The layouts of pandas' `to_json`, and columns as lists."""
    rows, names = node.get("data", node.get("values")), node.get("columns")
    if type(names) is list and type(rows) is list and all(type(row) is list for row in rows):
        index = node["index"] if type(node.get("index")) is list else [None] * len(rows)
        return [
            _indexed(i, dict(zip(map(str, names), row, strict=False)))
            for i, row in zip(index, rows, strict=False)
        ]
    lists = {name: m for name, m in node.items() if type(m) is list and len(m) > 1 and type(m[0]) is not dict}
    length = max(map(len, lists.values()), default=0)
    if len(columns := {name: m for name, m in lists.items() if len(m) == length}) > 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not all(type(member) is dict and member for member in node.values()):
        return []
    if len(node) > 1 and all(map(_is_a_value, list(node)[:20])):
        return [_indexed(index, row) for index, row in node.items()]
    indices = dict.fromkeys(index for column in node.values() for index in column)
    if len(indices) > 1 and all(map(_is_a_value, list(indices)[:20])) and not _are_objects(node):
        return [_indexed(i, {name: column.get(i) for name, column in node.items()}) for i in indices]
    return []


def _are_objects(columns: dict[str, Any]) -> bool:
    return any(type(next(iter(column.values()))) is dict for column in columns.values())


def _is_a_value(value: object) -> bool:
    return type(value) in (int, float) or (
        type(value) is str and (looks_like_number(value) or looks_like_date(value))
    )


def _has_a_time(row: Any) -> bool:
    cells = row.values() if type(row) is dict else row if type(row) is list else ()
    return any(looks_like_date(c) if type(c) is str else type(c) in (int, float) and c > 1e9 for c in cells)


def _shape(row: Any) -> object:
    return set(row) if type(row) is dict else type(row)


def _labels(item: dict[str, Any]) -> dict[str, Any]:
    return {
        name: member
        for name, member in item.items()
        if type(member) is str
        or (type(member) is dict and all(type(text) is str for text in member.values()))
    }


def _within(labels: dict[str, Any], row: Any) -> Any:
    members = {f"column {i}": cell for i, cell in enumerate(row, 1)} if type(row) is list else row
    return labels | members if type(members) is dict else row


def _indexed(index: object, row: dict[str, Any]) -> dict[str, Any]:
    return row if index is None or "index" in row else {"index": index} | row
