"""From a batch of messages to events, rejects and skips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from confluent_kafka import Message

from chasm_stream.feeds.errors import BadMessage, RegistryUnavailable
from chasm_stream.feeds.events import Event, Events, Ints, TooUneven, check_even
from chasm_stream.feeds.formats.parser import Parsed, Parser
from chasm_stream.feeds.headers import headers_of
from chasm_stream.feeds.keys import FramedKey
from chasm_stream.feeds.mapping.columnar import IRREGULAR, map_batch, map_keys
from chasm_stream.feeds.mapping.message import Mapping
from chasm_stream.feeds.reasons import Reject, Skip
from chasm_stream.feeds.rules import MAPPING_SETTINGS, Matcher
from chasm_stream.feeds.settings import FeedSettings

# Below this, NumPy's fixed costs outweigh its speed.
_SMALLEST_COLUMNAR_BATCH = 4
_PARTS_OF_AN_IRREGULAR_BATCH = 8
UNFORESEEN = "the message could not be read"
# What odd data can cause. Any other error, such as a lack of memory, says nothing about the message.
_OF_THE_DATA = ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError


@dataclass(slots=True)
class Decoded:
    events: Events
    rejects: list[Reject]
    skips: list[Skip]

    def at(self, positions: Ints) -> "Decoded":
        """The result for messages that have these positions, in place of 0, 1, 2 and so on."""
        return Decoded(
            replace(self.events, positions=positions[self.events.positions]),
            [reject._replace(position=positions.item(reject.position)) for reject in self.rejects],
            [skip._replace(position=positions.item(skip.position)) for skip in self.skips],
        )

    def __add__(self, later: "Decoded") -> "Decoded":
        events = Events.joined([self.events, later.events])
        return Decoded(events, self.rejects + later.rejects, self.skips + later.skips)


class Decoder:
    """Keeps nothing about keys, so a message's result depends neither on its batch nor on history."""

    def __init__(self, settings: FeedSettings, of_a_file: bool = False, lenient: bool = False) -> None:
        self._parser = Parser(settings)
        self._mapping = Mapping(settings, self._parser.parse_key, lenient)
        self._matcher = None
        aggregates = {each.aggregate for each in settings.under_each_rule()}
        some_count = "count" in aggregates and len(aggregates) > 1
        if some_count or any(
            rule.ignore or rule.settings.keys() & MAPPING_SETTINGS for rule in settings.rules
        ):
            self._matcher = Matcher(settings.rules)
        self._mappings = [
            None if rule.ignore else Mapping(rule.over(settings), self._parser.parse_key, lenient)
            for rule in settings.rules
        ]
        self._mappings.append(self._mapping)
        self._reads_keys = any(mapping.reads_key for mapping in self._mappings if mapping)
        self._templates = None
        if not of_a_file and not self._matcher:
            # Templates need Kafka keys, and bring in Numba, which a file's refusal shouldn't wait for.
            from chasm_stream.feeds.templates.reader import TemplateReader

            self._templates = TemplateReader(self._mapping, self._parser.registry)
        self._has_many_events = settings.format in ("influx", "otlp") or settings.each is not None

    def decode_messages(self, messages: Sequence[Message], timestamps_ms: Sequence[int]) -> Decoded:
        """`decode` for messages of one topic, whose headers may name their schemas."""
        topic = messages[0].topic() if messages else None
        if self._parser.registry:
            return self.decode(*framed_by_headers(messages, self._reads_keys), timestamps_ms, topic)
        keys, values = list(map(Message.key, messages)), list(map(Message.value, messages))
        return self.decode(keys, values, timestamps_ms, topic)

    def decode(
        self,
        keys: Sequence[bytes | None],
        values: Sequence[bytes | None],
        timestamps_ms: Sequence[int],
        topic: str | None = None,
    ) -> Decoded:
        """Never raises on bad input. RegistryUnavailable means that the batch should be tried again."""
        self._parser.start_batch(topic)
        for mapping in filter(None, self._mappings):
            mapping.topic = topic
        return self._decode_or_narrow_down(keys, values, timestamps_ms)

    def _decode_or_narrow_down(
        self, keys: Sequence[bytes | None], values: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Decoded:
        """Odd data that nobody foresaw costs its message, and not the worker. Halves need less memory too."""
        try:
            return self._decode(keys, values, timestamps_ms)
        except MemoryError:
            if len(values) < 2:
                raise
        except (TooUneven, *_OF_THE_DATA) as error:
            if len(values) < 2:
                reject = Reject(0, "malformed", f"{UNFORESEEN} ({type(error).__name__})")
                if isinstance(error, TooUneven):
                    reject = Reject(0, "too_large", "it has many events, and some are far wider than others")
                return Decoded(Events.of([]), [reject], [])
        half = len(values) // 2
        first = self._decode_or_narrow_down(keys[:half], values[:half], timestamps_ms[:half])
        rest = self._decode_or_narrow_down(keys[half:], values[half:], timestamps_ms[half:])
        return first + rest.at(np.arange(half, len(values)))

    def _decode(
        self, keys: Sequence[bytes | None], values: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Decoded:
        if self._templates and (uniform := self._templates.read(keys, values, timestamps_ms)) is not None:
            return Decoded(_without_markers(self._mapping, uniform), [], [])
        rejects: list[Reject] = []
        skips: list[Skip] = []
        batch = self._parser.parse(keys, values, timestamps_ms, rejects, skips)
        parts = [
            _without_markers(mapping, events)
            for mapping, part in self._by_rule(batch, skips)
            for events in _map(mapping, part, rejects, skips)
        ]
        if len(parts) > 1:
            check_even(np.concatenate([part.widths for part in parts]))
        events = Events.joined(parts)
        if self._matcher and len(parts) > 1:
            events = events.take(np.argsort(events.positions, kind="stable"))
        if self._has_many_events and rejects:
            # A message is rejected whole, and once.
            first = {reject.position: reject for reject in reversed(rejects)}
            events = events.take(np.flatnonzero(~np.isin(events.positions, list(first))))
            rejects, skips = list(first.values()), [skip for skip in skips if skip.position not in first]
        return Decoded(
            _oldest_first(events) if self._has_many_events else events, sorted(rejects), sorted(skips)
        )

    def key_of(self, kafka_key: bytes | None, value: bytes | None) -> bytes | None:
        """The stream that a rejected message of the last batch was meant for, if that much can be read."""
        try:
            documents = self._parser.parse([kafka_key], [value], [0], [], []).documents
            return self._mapping.key(documents[0] if documents else None, kafka_key)
        except (BadMessage, RegistryUnavailable, *_OF_THE_DATA):
            return None

    def _by_rule(self, batch: Parsed, skips: list[Skip]) -> list[tuple[Mapping, Parsed]]:
        if self._matcher is None:
            return [(self._mapping, batch)]
        try:
            numbers = self._matcher.numbers_of(map_keys(self._mapping, batch))
        except IRREGULAR:
            numbers = np.array(list(map(self._rule_number, batch.documents, batch.kafka_keys)), np.int64)
        parts = []
        for number in np.unique(numbers).tolist():
            part = batch.take(np.flatnonzero(numbers == number))
            if mapping := self._mappings[number]:
                parts.append((mapping, part))
            else:
                skips += [Skip(position, "filtered") for position in part.positions.tolist()]
        return parts

    def _rule_number(self, document: Any, kafka_key: bytes | None) -> int:
        """A message without a key has no rule. The plain mapping then filters it, or says what is wrong."""
        assert self._matcher
        try:
            return self._matcher.number_of(self._mapping.key(document, kafka_key))
        except BadMessage:
            return len(self._mappings) - 1


def framed_by_headers(
    messages: Sequence[Message], keys_too: bool
) -> tuple[list[bytes | None], list[bytes | None]]:
    """Keys and values. A schema's id that came in a header is put in front, where it otherwise stands."""
    keys, values = list(map(Message.key, messages)), list(map(Message.value, messages))
    for i, headers in enumerate(map(headers_of, messages)):
        if headers:
            ids: dict[str, Any] = dict(headers)
            if (value := values[i]) is not None and (schema := ids.get("__value_schema_id")):
                values[i] = schema + value
            if keys_too and (key := keys[i]) is not None and (schema := ids.get("__key_schema_id")):
                keys[i] = FramedKey.of(schema, key)
    return keys, values


def _oldest_first(events: Events) -> Events:
    """Each key's events within a message in order of time. Ties are reversed where it is newest first."""
    if not ((events.times[1:] < events.times[:-1]) & (np.diff(events.positions) == 0)).any():
        return events
    numbers: dict[tuple[int, bytes], int] = {}
    pairs = zip(events.positions.tolist(), events.keys, strict=True)
    groups = np.array([numbers.setdefault(pair, len(numbers)) for pair in pairs])
    places = np.argsort(groups, kind="stable")
    groups, times = groups[places], events.times[places]
    moves = (1 * (times[1:] > times[:-1]) - (times[1:] < times[:-1])) * (np.diff(groups) == 0)
    direction = np.where(np.bincount(groups[1:], moves) < 0, -1, 1)[groups]
    # A time that is absent, or that may be either pass of a repeated hour, can't be sorted by.
    is_vague = ~events.has_own_time | (False if events.repeats is None else events.repeats > 0)
    times = np.where(np.bincount(groups, is_vague[places])[groups] > 0, 0, times)
    order = np.empty_like(places)
    order[places] = places[np.lexsort((direction * places, times, groups))]
    return events.take(order)


def _without_markers(mapping: Mapping, events: Events) -> Events:
    if not mapping.counts_messages:
        events.values = mapping.readings.markers.blanked(events.values)
    return events


def _map(mapping: Mapping, batch: Parsed, rejects: list[Reject], skips: list[Skip]) -> list[Events]:
    """Map by columns. Where that fails, narrow down on the odd messages, so that a few don't slow all."""
    count = len(batch.documents)
    if count >= _SMALLEST_COLUMNAR_BATCH:
        try:
            events, filtered = map_batch(mapping, batch)
        except IRREGULAR:
            if count > 2 * _SMALLEST_COLUMNAR_BATCH * _PARTS_OF_AN_IRREGULAR_BATCH:
                parts = map(batch.take, np.array_split(np.arange(count), _PARTS_OF_AN_IRREGULAR_BATCH))
                return [events for part in parts for events in _map(mapping, part, rejects, skips)]
        else:
            skips += [Skip(position, "filtered") for position in filtered]
            return [events]
    return [_map_each(mapping, batch, rejects, skips)]


def _map_each(mapping: Mapping, batch: Parsed, rejects: list[Reject], skips: list[Skip]) -> Events:
    events: list[Event] = []
    for position, document, key, stamp in zip(batch.positions.tolist(), *batch[1:], strict=True):
        try:
            event = mapping.event(position, document, key, stamp)
        except BadMessage as error:
            rejects.append(Reject(position, error.reason, error.detail))
            continue
        if event:
            events.append(event)
        else:
            skips.append(Skip(position, "filtered"))
    check_even(np.array([len(event.values) for event in events]))
    return Events.of(events)
