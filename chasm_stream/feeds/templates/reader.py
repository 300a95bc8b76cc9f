"""Reading a batch with the template of its first message. No object is made for any other."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from chasm_stream.feeds.events import Events, Floats, Ints
from chasm_stream.feeds.formats.parser import FRAMED
from chasm_stream.feeds.mapping.columnar import IRREGULAR
from chasm_stream.feeds.mapping.message import Mapping
from chasm_stream.feeds.templates.avro_template import array_lengths, avro_template, compile_avro_scanner
from chasm_stream.feeds.templates.json_template import compile_json_scanner, json_template, pieces_of
from chasm_stream.feeds.templates.template import Template
from chasm_stream.feeds.times import NO_TIME, epoch_times, kafka_times

if TYPE_CHECKING:
    from chasm_stream.feeds.formats.registry import Registry

_SMALLEST_BATCH = 16
_LONGEST_MESSAGE = 16_384
_REMEMBERED = 16


class TemplateReader:
    def __init__(self, mapping: Mapping, registry: "Registry | None") -> None:
        self._settings, self._registry = mapping.settings, registry
        paths = [mapping.time, *(path for _, path in mapping.fields)]
        self._applies = (
            self._settings.format == "json"
            and not (self._settings.each or self._settings.time_format or len(mapping.time_parts) > 1)
            and not mapping.counts_messages
            and not (mapping.key_parts or mapping.conditions or any(p.in_key or p.chooses for p in paths))
        )
        self._json_template = lru_cache(_REMEMBERED)(partial(json_template, mapping))
        self._avro_template = lru_cache(_REMEMBERED)(partial(avro_template, mapping))
        # Compile now, and not while a consumer group waits.
        if self._applies:
            compile_json_scanner()
        if self._applies and registry:
            compile_avro_scanner()

    def read(self, keys: Sequence[Any], values: Sequence[Any], timestamps_ms: Sequence[int]) -> Events | None:
        """Return exactly what the mapping would give, or None if any message doesn't fit the template."""
        if not self._applies or len(values) < _SMALLEST_BATCH:
            return None
        try:
            return self._read(keys, values, timestamps_ms)
        except IRREGULAR:
            return None

    def _read(
        self, keys: Sequence[Any], values: Sequence[Any], timestamps_ms: Sequence[int]
    ) -> Events | None:
        settings, count = self._settings, len(values)
        if not all(keys) or max(map(len, keys)) > settings.max_key_bytes:
            return None
        lengths = np.fromiter(map(len, values), np.int64, count)
        if lengths.max() > min(settings.max_message_bytes, _LONGEST_MESSAGE):
            return None
        if (template := self._template_of(values[0])) is None:
            return None
        if (found := template.scan(np.frombuffer(b"".join(values), np.uint8), lengths.cumsum())) is None:
            return None
        if (times := self._times(template, *found, timestamps_ms)) is None:
            return None
        layout, channels, time = template.roles
        return Events(
            np.arange(count),
            list(keys),
            times,
            np.full(count, time is not None),
            [layout],
            np.zeros(count, np.int64),
            found[0].take(channels, axis=1),
        )

    def _template_of(self, message: bytes) -> Template | None:
        if not message.startswith(FRAMED):
            return self._json_template(pieces_of(message))
        if self._registry is None or (known := self._registry.known_avro(message)) is None:
            return None
        return self._avro_template(*known, tuple(array_lengths(self._registry.parse(message))))

    def _times(
        self, template: Template, numbers: Floats, wholes: Ints, timestamps_ms: Sequence[int]
    ) -> Ints | None:
        if (place := template.roles.time) is None:
            times = kafka_times(timestamps_ms)
            return None if self._settings.resample and NO_TIME in times else times
        if wholes[:, place].min() >= 0:
            return epoch_times(wholes[:, place], template.time_unit)
        # A double can't stand for a whole number this large, which the mapping would read exactly.
        return epoch_times(numbers[:, place], template.time_unit) if numbers[:, place].max() < 2**53 else None
