"""A sample of messages as columns."""

import re
from typing import Any

import numpy as np

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.formats.otlp import ROOT, is_otlp
from chasm_stream.feeds.formats.parser import Parsed, Parser
from chasm_stream.feeds.keys import key_text, scalar_text
from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.mapping.message import Mapping
from chasm_stream.feeds.mapping.paths import opened, plain_path, split_field
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.files.choosing.channels import MOST_COLUMNS, refuse_if_too_wide, too_wide
from chasm_stream.files.choosing.columns import Column, agree_on_decimal_marks
from chasm_stream.files.choosing.sample import FIRST_ROWS
from chasm_stream.files.messages.batches import Messages
from chasm_stream.files.messages.leaves import columns_of, flat, study_lists
from chasm_stream.files.messages.rows import each_text, list_of_rows, without_those_named_by_place

# A message may hold many.
_MOST_DOCUMENTS = 5000
_DEEPEST = 8
_SIZE = re.compile("len|size|bytes", re.IGNORECASE)


class Survey:
    """Raises Unreadable if the messages are plainly too wide."""

    def __init__(self, sample: Messages, settings: FeedSettings) -> None:
        self.settings = settings
        parsed = _wanted_documents(sample, settings)
        self.documents = parsed.documents
        contents = [_without_envelope(_all_opened(document)) for document in parsed.documents]
        numbers = sample.numbers[parsed.positions].tolist()
        self.listings = without_those_named_by_place(study_lists(contents), settings)
        self.has_batches = len(set(numbers)) < len(numbers)
        self._lists_of_rows = [path for path, listing in self.listings.items() if listing.holds_rows]
        rows: list[dict[str, str]] = []
        paths: set[str] = set()
        for content, key, number in zip(contents, parsed.kafka_keys, numbers, strict=True):
            rows.append(flat(content, self.listings) | ({"@key": key_text(key)} if key else {}))
            paths.update(rows[-1])
            if len(paths) > MOST_COLUMNS and not (settings.fields or self._lists_of_rows):
                raise too_wide(len(paths), settings, number)
        if rows and not self._lists_of_rows:
            refuse_if_too_wide(list(rows[len(rows) // 2].values()), settings, numbers[len(rows) // 2])
        self.columns = columns_of(rows, numbers, Markers(settings.missing))
        self._by_path = {column.path: column for column in self.columns}
        agree_on_decimal_marks(self.columns, None, ".")

    @staticmethod
    def of(sample: Messages, settings: FeedSettings) -> "Survey":
        """Survey the sample, and set `format` or `each` if its messages hold several rows."""
        survey = Survey(sample, settings)
        if settings.each or settings.format == "otlp" or survey._holds_vectors:
            return survey
        paths = [*settings.fields, *settings.key, *settings.where, settings.time or ""]
        is_mostly_otlp = 2 * sum(map(is_otlp, survey.documents)) > len(survey.documents)
        if is_mostly_otlp and settings.format == "json" and not any(ROOT in text for text in paths):
            return Survey(sample, settings.model_copy(update={"format": "otlp"}))
        lists: list[str] = []
        while (path := list_of_rows(survey.listings, survey.columns, settings.fields)) is not None:
            if lists and not f"{path}.".startswith(f"{lists[-1]}.".lstrip(".")):
                break  # it lies beside the rows
            lists.append(path)
            survey = Survey(sample, settings.model_copy(update={"each": each_text(lists)}))
            if len(lists) == _DEEPEST:
                break
        return survey

    @property
    def _holds_vectors(self) -> bool:
        """Whether the messages are in the default shape, whatever else they carry."""
        inside = (column for column in self.columns if column.path.startswith("values."))
        is_plain = not any(f"{path}.".startswith("values.") for path in self.listings)
        return (
            is_plain
            and not self.settings.fields
            and any(c.is_numeric and c.share_missing < 0.5 for c in inside)
        )

    def find(self, text: str, option: str = "") -> list[Column]:
        """The column at a path, or else those within it."""
        path = split_field(text)[1] if option == "--fields" else text
        path = path if path in self._by_path else plain_path(path)
        if path in self._by_path:
            return [self._by_path[path]]
        start = path.partition("[")[0] + "[" if "=*" in path else f"{path}."
        return [] if option == "--time" else [c for c in self.columns if c.path.startswith(start)]


def _wanted_documents(sample: Messages, settings: FeedSettings) -> Parsed:
    parser = Parser(settings)
    parser.start_batch(sample.topic)
    parsed = parser.parse(sample.keys, sample.values, sample.timestamps_ms, [], [])
    mapping = Mapping(settings, parser.parse_key)
    mapping.topic = sample.topic
    wanted = np.flatnonzero([_is_wanted(mapping, *row) for row in zip(*parsed[1:3], strict=True)])
    if len(wanted) > _MOST_DOCUMENTS:
        drawn = np.random.default_rng(0).choice(
            wanted[FIRST_ROWS:], _MOST_DOCUMENTS - FIRST_ROWS, replace=False
        )
        wanted = np.union1d(wanted[:FIRST_ROWS], drawn)
    return parsed.take(wanted)


def _is_wanted(mapping: Mapping, document: Any, key: bytes | None) -> bool:
    try:
        meets = all(scalar_text(mapping.find(path, document, key)) in ok for path, ok in mapping.conditions)
    except BadMessage:
        return False
    return meets and type(document) in (list, dict)


def _all_opened(value: Any, levels: int = _DEEPEST) -> Any:
    """Parse the JSON that a value's strings hold, since paths go into it."""
    if type(value) is str and packed_vector(value) is None:
        value = opened(value)
    if levels and type(value) is dict:
        members = {name: _all_opened(member, levels - 1) for name, member in value.items()}
        # An envelope states the length of such a string, which is no reading.
        wrapped = [text for name, text in value.items() if type(text) is str and members[name] is not text]
        sizes = [len(text.encode()) for text in wrapped]
        return {
            n: m for n, m in members.items() if not (type(m) is int and m in sizes and _SIZE.search(str(n)))
        }
    if levels and type(value) is list and value and type(value[0]) in (dict, list, str):
        return [_all_opened(item, levels - 1) for item in value]
    return value


def _without_envelope(document: Any) -> Any:
    """Kafka Connect's schema, and Debezium's old row and place in the log, hold no readings."""
    if type(document) is not dict:
        return document
    if "schema" in document and type(document.get("payload")) is dict:
        return {"payload": _without_envelope(document["payload"])}
    if "op" in document and "after" in document:
        return {name: document[name] for name in ("after", "ts_ms") if name in document}
    return document
