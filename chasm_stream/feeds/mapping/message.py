"""From one parsed message to its event. This defines the mapping; `columnar` only does it faster."""

from collections.abc import Callable
from typing import Any

import numpy as np

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import BadMessage, quoted
from chasm_stream.feeds.events import Event, Layout
from chasm_stream.feeds.keys import FramedKey, check_key, key_of, key_text, scalar_text
from chasm_stream.feeds.mapping.assembly import Assembly
from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.mapping.paths import ABSENT, TOPIC, Condition, Indexes, Path, named_fields, opened
from chasm_stream.feeds.mapping.values import Readings, check_names, check_width, has_members
from chasm_stream.feeds.settings import COUNT, FeedSettings
from chasm_stream.feeds.times import NO_TIME, TimeReader, kafka_time

TIME_JOINER = " + "
_USUAL_KEYS = {"influx": ("name", "tags"), "otlp": ("resource",)}
_BODY_KEY = Path.parse("key")


class Mapping:
    """The mapping settings, parsed once. If `lenient`, whatever is no number is a missing reading."""

    def __init__(
        self, settings: FeedSettings, parse_key: Callable[[bytes], Any], lenient: bool = False
    ) -> None:
        influx = settings.format == "influx"
        self.settings = settings
        self.topic: str | None = None  # of the batch in hand
        self.key_parts = [
            text[1:] if text.startswith("=") else Path.parse(text)
            for text in settings.key or _USUAL_KEYS.get(settings.format, ())
        ]
        self.time = Path.parse(settings.time or ("timestamp" if influx else "ts"))
        self.time_parts = list(map(Path.parse, self.time.text.split(TIME_JOINER)))
        self.time_reader = TimeReader(settings.time_unit, settings.time_format, settings.time_zone)
        self.readings = Readings(settings, lenient)
        self.leaves_text_out = influx and not settings.fields
        self.fields = named_fields(settings.fields or ("fields" if influx else "values",))
        self.takes_bare_arrays = not settings.fields
        self.counts_messages = settings.counts_messages
        self.names = (COUNT,) if self.counts_messages else tuple(name for name, _ in self.fields)
        self.conditions = [Condition.parse(text) for text in settings.where]
        self.channel_from = Path.parse(settings.channel_from or "")
        self.assembly = Assembly(settings.channels, self.names) if settings.channels else None
        if self.assembly:
            self.conditions.append(Condition(self.channel_from, frozenset(settings.channels)))
        paths = [*self.key_parts, *self.time_parts, *(path for _, path in self.fields)]
        paths += [condition.path for condition in self.conditions]
        self.reads_key = any(isinstance(path, Path) and path.in_key for path in paths)
        self._parse_key = parse_key
        try:
            names = self.assembly.names if self.assembly else self.names
            check_width(len(names), settings.max_channels)
            check_names(names)
        except BadMessage as error:
            raise ChasmError(f"fields: {error.detail}") from None

    def event(self, position: int, document: Any, kafka_key: bytes | None, timestamp_ms: int) -> Event | None:
        """The message's event, or None if the filter leaves it out. Raises BadMessage."""
        for path, allowed in self.conditions:
            if scalar_text(self.find(path, document, kafka_key)) not in allowed:
                return None
        # A collector batches all its metrics together, and those that aren't wanted are no fault.
        if self.settings.format == "otlp" and all(x is ABSENT for x in self.find_fields(document, kafka_key)):
            return None
        layout, values = self._values(document, kafka_key)
        time, repeat, has_own_time = self._time(document, kafka_key, timestamp_ms)
        return Event(position, self.key(document, kafka_key), time, has_own_time, layout, values, repeat)

    def find_fields(self, document: Any, kafka_key: bytes | None) -> list[Any]:
        indexes: Indexes = {}
        return [self.find(path, document, kafka_key, indexes) for _, path in self.fields]

    def find(self, path: Path, document: Any, kafka_key: bytes | None, indexes: Indexes | None = None) -> Any:
        if path.text == TOPIC:
            # In a dump of several topics, each line names its own.
            own = (document.get(TOPIC) or document.get("topic")) if type(document) is dict else None
            return self.topic or own or ABSENT
        if not path.in_key:
            return path.find(document, indexes)
        if is_framed := isinstance(kafka_key, FramedKey):
            kafka_key = kafka_key.framed
        if not kafka_key:
            return ABSENT
        check_key(kafka_key, self.settings.max_message_bytes)
        if not path.steps and kafka_key[0] != 0 and not is_framed:
            return key_text(kafka_key)
        try:
            return path.find(self._parse_key(kafka_key))
        except BadMessage as error:
            raise BadMessage("bad_key", f"can't read {path.text}: {error.detail}") from None

    def key(self, document: Any, kafka_key: bytes | None) -> bytes:
        parts = self.key_parts
        key = key_of([self._key_part(part, document, kafka_key) for part in parts]) if parts else b""
        if not key and not self.settings.key:
            in_body = None if kafka_key else _BODY_KEY.find(document)
            own = kafka_key if in_body is ABSENT or in_body is None else key_of([in_body])
            key = own or (self.settings.default_key or "").encode()
        return check_key(key, self.settings.max_key_bytes)

    def _key_part(self, part: Path | str, document: Any, kafka_key: bytes | None) -> Any:
        if isinstance(part, str):
            return part
        value = self.find(part, document, kafka_key)
        if value is ABSENT or value is None:
            raise BadMessage("no_key", f"the message has no {part.text!r} to take its key from")
        return value

    def _time(self, document: Any, kafka_key: bytes | None, timestamp_ms: int) -> tuple[int, int, bool]:
        value = self.find(self.time, document, kafka_key)
        if value is ABSENT and len(self.time_parts) > 1:
            parts = [scalar_text(self.find(part, document, kafka_key)) for part in self.time_parts]
            value = " ".join(filter(None, parts)) if all(parts) else None
        if value is not ABSENT and value is not None:
            return *self.time_reader.read(value), True
        time = kafka_time(timestamp_ms)
        if self.settings.time or (time == NO_TIME and self.settings.resample):
            raise BadMessage("bad_time", f"the message has no {self.time.text!r} to take its time from")
        return time, 0, False

    def _values(self, document: Any, kafka_key: bytes | None) -> tuple[Layout, list[float]]:
        if self.counts_messages:
            return self._placed([1.0], document, kafka_key)
        if self.takes_bare_arrays and type(document) is list:
            found: list[Any] = [document]
        else:
            found = self.find_fields(document, kafka_key)
            found = found if self.settings.aggregate == "count" else list(map(opened, found))
        if len(found) == 1 and not self.assembly and (vector := packed_vector(found[0])) is not None:
            check_width(len(vector), self.settings.max_channels)
            return len(vector), vector.tolist()
        if self.leaves_text_out:
            found = [{n: item for n, item in found[0].items() if self.readings.number(item, n) is not None}]
        if self.takes_bare_arrays and type(found[0]) not in (list, dict):
            raise _no_values(f"no array or object at {self.names[0]!r}", document)
        if all(value is ABSENT for value in found):
            raise _no_values(f"none of the fields {quoted([path.text for _, path in self.fields])}", document)
        if self.assembly:
            return self._placed(list(map(self.readings.parse, found, self.names)), document, kafka_key)
        if len(found) == 1 and type(found[0]) is list:
            check_width(len(found[0]), self.settings.max_channels)
            return len(found[0]), list(map(self.readings.parse, found[0], range(len(found[0]))))
        names, values = self._members(found)
        check_names(names)
        return names, list(map(self.readings.parse, values, names))

    def _placed(
        self, readings: list[float], document: Any, kafka_key: bytes | None
    ) -> tuple[Layout, list[float]]:
        if not self.assembly:
            return self.names, readings
        place = self.assembly.places[scalar_text(self.find(self.channel_from, document, kafka_key)) or ""]
        return self.assembly.names, self.assembly.spread(np.array([readings]), [place])[0].tolist()

    def _members(self, found: list[Any]) -> tuple[tuple[str, ...], list[Any]]:
        """A field that holds an object or an array stands for all its members."""
        width = sum(len(value) if has_members(value) else 1 for value in found)
        check_width(width, self.settings.max_channels)
        if len(found) == 1 and has_members(found[0]):
            return tuple(found[0]), list(found[0].values())
        pairs = []
        for name, value in zip(self.names, found, strict=True):
            if has_members(value):
                members = value.items() if type(value) is dict else enumerate(value)
                pairs += [(f"{name}.{member}", item) for member, item in members]
            else:
                pairs.append((name, value))
        return tuple(name for name, _ in pairs), [value for _, value in pairs]


def _no_values(what: str, document: Any) -> BadMessage:
    has = f"it has {quoted(list(document))}" if type(document) is dict else f"it is {quoted(document)}"
    return BadMessage("no_values", f"the message has {what}; {has}. The setting `fields` names the channels")
