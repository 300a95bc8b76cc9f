"""The regrouping's saved state, in the first partition of the state topic.

Like keys, it is saved at two speeds. The groups' state can be megabytes, so it is written seldom, together
with what had been passed on by then. Every commit adds the cuts since. A restore passes those through the
groups again, in the same order, and writes nothing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.worker.regrouping.places import MOST_TOPICS, Cut, Passed, split_source

POSITION_KEY = records.REGROUPING_PREFIX + b"position"
GROUPS_PREFIX = records.REGROUPING_PREFIX + b"groups/"
_PART_BYTES = 900_000


@dataclass
class Position:
    """The mappings are by source."""

    topics: list[str] = field(default_factory=list)  # by number; one that is no longer read keeps its own
    topic_ids: dict[str, str] = field(default_factory=dict)
    passed: dict[int, Passed] = field(default_factory=dict)  # when the groups were saved
    cuts: list[Cut] = field(default_factory=list)  # since then
    # These mean the same as in a partition's progress.
    letters_until: dict[int, int] = field(default_factory=dict)
    quiet_until: dict[int, int] = field(default_factory=dict)
    history_until: dict[int, int] = field(default_factory=dict)
    # Below this, workers that read the input itself have written all that came of it.
    written_until: dict[int, int] = field(default_factory=dict)

    def number_of(self, topic: str) -> int:
        if topic not in self.topics:
            if len(self.topics) == MOST_TOPICS:
                raise ChasmError(f"A deployment can read up to {MOST_TOPICS} input topics in its life.")
            self.topics.append(topic)
        return self.topics.index(topic)

    def locate(self, source: int) -> tuple[str, int]:
        """The topic and partition."""
        number, partition = split_source(source)
        return self.topics[number], partition

    def add(self, cut: Cut) -> None:
        if self.cuts and self.cuts[-1].stops == cut.stops and self.cuts[-1].until <= cut.until:
            self.cuts.pop()
        self.cuts.append(cut)

    def start_afresh(self, source: int, offset: int) -> None:
        self.passed[source] = Passed(offset)
        self.cuts = [
            Cut({s: stop for s, stop in stops.items() if s != source}, to) for stops, to in self.cuts
        ]
        for limits in self.letters_until, self.quiet_until, self.history_until, self.written_until:
            limits.pop(source, None)

    def record(self) -> tuple[bytes, bytes]:
        body = orjson.dumps(self, default=tuple, option=orjson.OPT_NON_STR_KEYS)
        return POSITION_KEY, records.write_part(POSITION_KEY, body)

    @staticmethod
    def read(stored: Mapping[bytes, bytes]) -> "Position":
        """Raises CorruptSnapshot."""
        if POSITION_KEY not in stored:
            return Position()
        fields = orjson.loads(records.read_part(POSITION_KEY, stored[POSITION_KEY]))
        passed = {
            source: Passed(its["start"], [(stop, tuple(until)) for stop, until in its["steps"]])
            for source, its in _by_source(fields["passed"]).items()
        }
        cuts = [Cut(_by_source(stops), tuple(until)) for stops, until in fields["cuts"]]
        limits = {name: _by_source(value) for name, value in fields.items() if name.endswith("_until")}
        return Position(fields["topics"], fields["topic_ids"], passed, cuts, **limits)


def write_groups(dump: bytes, parts_before: int = 0) -> Iterator[tuple[bytes, bytes | None]]:
    """Yield parts that each fit a Kafka message, and tombstones for the parts that are left over."""
    for number in range(max(parts_in(dump), parts_before)):
        key, body = b"%b%04d" % (GROUPS_PREFIX, number), dump[number * _PART_BYTES :][:_PART_BYTES]
        yield key, records.write_part(key, body) if body else None


def read_groups(stored: Mapping[bytes, bytes]) -> bytes:
    """Raises CorruptSnapshot."""
    keys = sorted(key for key in stored if key.startswith(GROUPS_PREFIX))
    if keys and int(keys[-1].removeprefix(GROUPS_PREFIX)) != len(keys) - 1:
        raise CorruptSnapshot("a part of it is missing")
    return b"".join(records.read_part(key, stored[key]) for key in keys)


def parts_in(dump: bytes) -> int:
    return -(-len(dump) // _PART_BYTES)


def _by_source(fields: dict[str, Any]) -> dict[int, Any]:
    return {int(source): value for source, value in fields.items()}
