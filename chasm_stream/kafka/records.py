"""The records of the state topic.

Each is a frame, a head of little-endian numbers, and a tail. The frame is `CHST`, the format, and a CRC-32
of a name, the format and the rest. A snapshot has `KeyFacts` as its head, and the state as its tail.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from chasm_stream.checksum import crc32
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot
from chasm_stream.detector.settings import KINDS
from chasm_stream.errors import ChasmError

FORMAT_VERSION = 4
SNAPSHOT_PREFIX = b"key/"
REPLACED_PREFIX = b"replaced/"
OWNER_PREFIX = b"owner/"
START_PREFIX = b"start/"
GROUPING_PREFIX = b"grouping/"
REGROUPING_PREFIX = b"regrouping/"
_PREFIXES = SNAPSHOT_PREFIX, REPLACED_PREFIX, OWNER_PREFIX, START_PREFIX, GROUPING_PREFIX, REGROUPING_PREFIX
PROGRESS_KEY = b"progress"
# Every release passes over a tombstone with this prefix.
BARRIER_KEY = OWNER_PREFIX + b"barrier"
NO_CHANNEL = -1

_MAGIC = b"CHST"
_FRAME = struct.Struct("<4sHI")
# These are listed by format. Each format adds fields to the one before it.
_PROGRESS = {1: struct.Struct("<Iqq"), 2: struct.Struct("<IqqqqddIdd")}
_KEY_FACTS = {1: struct.Struct("<IqddddB"), 2: struct.Struct("<IqddddBdBidd24s")}
_START = {2: struct.Struct("<q")}
_REPLACED = {2: struct.Struct("<d")}
_PART = {3: struct.Struct("")}
_PROGRESS[4] = struct.Struct(_PROGRESS[2].format + "q??")
for _heads in (_PROGRESS, _KEY_FACTS, _START, _REPLACED, _PART):
    for _version in range(min(_heads) + 1, FORMAT_VERSION + 1):
        _heads.setdefault(_version, _heads[_version - 1])  # these differ only in what follows
_IS_OPEN = 0x80  # from format 3 on, this bit of a page's kind
_PAGE_KIND_AT = _FRAME.size + _KEY_FACTS[1].size + 8


class Progress(NamedTuple):
    """Where a partition stands. It is part of every commit."""

    epoch: int  # Rises when the input's offsets start afresh, which voids the offsets in older snapshots.
    replay_offset: int  # Every key's snapshot holds at least the events below this.
    committed_offset: int  # Every alarm, dead letter and new key below this has been written.
    input_id: str
    quiet_until: int = 0  # Events below this are learned from, and their alarms are not written.
    letters_until: int = 0  # Dead letters below this have been written, even above the committed offset.
    stream_time: float = 0.0  # Seconds for which the input has flowed, by its Kafka timestamps.
    last_timestamp: float = 0.0
    settings_digest: int = 0  # Of the settings that wrote this; 0 if they are not known.
    usable_share: float = 0.0  # Of the recent messages, how many those settings did not reject.
    saved_at: float = 0.0  # When the partition was at the replay offset; 0 before its first round.
    history_until: int = 0  # The events below this were there when the deployment first started.
    is_imported: bool = False  # Its keys' open pages may not be those that the incidents know of.
    is_regrouped: bool = False  # Its offsets are those of the regrouped topic, and not of the input.
    watermark: bytes = b""  # The partition's event time at the replay offset; empty without `fill`.
    expected: bytes = b""  # The periods that `expect` has added, with the offsets at which they hold.


class KeyFacts(NamedTuple):
    """What the worker knows of a key beside its detector's state. Times are epoch seconds."""

    epoch: int
    holds_until: int  # The snapshot holds the key's events below this offset.
    born_at: float  # Also tells one life of a key from the next.
    seen_at: float
    seen_at_stream_time: float
    alarmed_at: float
    alarm_kind: int
    paged_at: float = 0.0
    page_kind: int = 0
    page_channel: int = NO_CHANNEL
    longest_pause: float = 0.0  # between the key's messages of late, in stream time
    rejected_at: float = 0.0
    rejected_as: bytes = b""
    page_is_open: bool = False  # no alarm has ended its last page yet


@contextmanager
def refusing_newer(topic: str) -> Iterator[None]:
    """Turns NewerSnapshot into an error for the user."""
    try:
        yield
    except NewerSnapshot as cause:
        advice = "Run that release again, or start afresh with a new --group-id and --state-topic."
        raise ChasmError(f"A newer release wrote {topic}: {cause}. {advice}") from None


def is_ours(record_key: bytes) -> bool:
    return record_key == PROGRESS_KEY or record_key.startswith(_PREFIXES)


def format_of(record: bytes) -> int:
    """Return the format of a record that has already been read without error."""
    version: int = _FRAME.unpack_from(record)[1]
    return version


def claims_newer_format(record: bytes) -> bool:
    """A quick look, which doesn't check the record."""
    return len(record) >= _FRAME.size and format_of(record) > FORMAT_VERSION


def write_progress(progress: Progress) -> bytes:
    tail = progress.input_id.encode()
    if progress.watermark or progress.expected:
        tail += b"\0" + len(progress.watermark).to_bytes(2, "little") + progress.watermark + progress.expected
    return _frame(PROGRESS_KEY, _PROGRESS[FORMAT_VERSION].pack(*progress[:3], *progress[4:-2]) + tail)


def read_progress(record: bytes) -> Progress:
    numbers, tail = _unframe(PROGRESS_KEY, record, _PROGRESS)
    input_id, _, extras = tail.partition(b"\0")
    cut = 2 + int.from_bytes(extras[:2], "little")
    progress = Progress(*numbers[:3], input_id.decode(errors="replace"), *numbers[3:])  # type: ignore[call-arg]
    times = progress.stream_time, progress.last_timestamp, progress.saved_at
    are_sound = _are_times(*times) and 0 <= progress.usable_share <= 1
    if not (0 <= progress.replay_offset <= progress.committed_offset and are_sound):
        raise CorruptSnapshot("its offsets or times are impossible")
    return progress._replace(watermark=extras[2:cut], expected=extras[cut:])


def write_snapshot(key: bytes, facts: KeyFacts, state: bytes) -> bytes:
    if facts.page_is_open:
        facts = facts._replace(page_kind=facts.page_kind | _IS_OPEN)
    return _frame(key, _KEY_FACTS[FORMAT_VERSION].pack(*facts[:-1]) + state)


def write_births(firsts: Mapping[bytes, int], facts: KeyFacts, state: bytes) -> list[bytes]:
    """`write_snapshot` for many keys that differ only in the offset below which their events are held."""
    pack, epoch, others = _KEY_FACTS[FORMAT_VERSION].pack, facts.epoch, facts[2:-1]
    return [_frame(key, pack(epoch, offset, *others) + state) for key, offset in firsts.items()]


def read_snapshot(key: bytes, record: bytes) -> tuple[KeyFacts, bytes]:
    numbers, state = _unframe(key, record, _KEY_FACTS)
    if (version := format_of(record)) == 1:
        # Every alarm was a page then.
        facts = KeyFacts(*numbers, *numbers[-2:])
    else:
        facts = KeyFacts._make((*numbers[:-1], numbers[-1].rstrip(b"\0"), False))
    if facts.page_kind & _IS_OPEN and version > 2:
        facts = facts._replace(page_kind=facts.page_kind ^ _IS_OPEN, page_is_open=True)
    are_sound = _are_times(*facts[2:6], facts.paged_at, facts.longest_pause, facts.rejected_at)
    if facts.holds_until < 0 or max(facts.alarm_kind, facts.page_kind) >= len(KINDS) or not are_sound:
        raise CorruptSnapshot("its offset, times or alarm kind are impossible")
    return facts, state


def has_open_page(snapshot: bytes) -> bool:
    """A quick look, which doesn't check the record."""
    kind = snapshot[_PAGE_KIND_AT : _PAGE_KIND_AT + 1]
    return bool(kind and kind[0] & _IS_OPEN) and format_of(snapshot) > 2


def key_of_snapshot(record_key: bytes) -> bytes | None:
    return record_key.removeprefix(SNAPSHOT_PREFIX) if record_key.startswith(SNAPSHOT_PREFIX) else None


def start_key(input_topic: str) -> bytes:
    return START_PREFIX + input_topic.encode()


def write_start(offset: int) -> bytes:
    return _frame(START_PREFIX, _START[FORMAT_VERSION].pack(offset))


def read_start(record: bytes) -> int:
    return int(_unframe(START_PREFIX, record, _START)[0][0])


def replaced_key(key: bytes, facts: KeyFacts) -> bytes:
    """Each life of a key has a place of its own, so that a second change of settings spares the first."""
    return b"%b%r/%b" % (REPLACED_PREFIX, facts.born_at, key)


def write_replaced(record_key: bytes, replaced_at: float, snapshot: bytes) -> bytes:
    return _frame(record_key, _REPLACED[FORMAT_VERSION].pack(replaced_at) + snapshot)


def read_replaced(record_key: bytes, record: bytes) -> tuple[float, bytes]:
    """Return the time at which the snapshot was replaced, and its record."""
    (replaced_at,), snapshot = _unframe(record_key, record, _REPLACED)
    return replaced_at, snapshot


def key_of_replaced(record_key: bytes) -> bytes:
    return record_key.removeprefix(REPLACED_PREFIX).partition(b"/")[2]


def write_grouping(name: str, body: bytes | None) -> tuple[bytes, bytes | None]:
    """The key and record of one part of the incidents' state; a tombstone if it has no body."""
    record_key = GROUPING_PREFIX + name.encode()
    return record_key, write_part(record_key, body) if body else None


def read_grouping(record_key: bytes, record: bytes) -> tuple[str, bytes]:
    return record_key.removeprefix(GROUPING_PREFIX).decode(), read_part(record_key, record)


def write_part(name: bytes, body: bytes) -> bytes:
    """A record that has no fields of its own."""
    return _frame(name, body)


def read_part(name: bytes, record: bytes) -> bytes:
    return _unframe(name, record, _PART)[1]


def _are_times(*values: float) -> bool:
    return min(values) >= 0 and max(values) < 1e11 and not math.isnan(sum(values))


def _checksum(key: bytes, version: int, body: bytes | memoryview) -> int:
    return crc32(body, crc32(key + version.to_bytes(2, "little")))


def _frame(key: bytes, body: bytes) -> bytes:
    return _FRAME.pack(_MAGIC, FORMAT_VERSION, _checksum(key, FORMAT_VERSION, body)) + body


def _unframe(key: bytes, record: bytes, heads: Mapping[int, struct.Struct]) -> tuple[tuple[Any, ...], bytes]:
    """The frame is the same in every version, so that damage is never taken for a newer format."""
    if len(record) < _FRAME.size or not record.startswith(_MAGIC):
        raise CorruptSnapshot("it is not a chasm-stream record")
    _, version, checksum = _FRAME.unpack_from(record)
    body = memoryview(record)[_FRAME.size :]
    if checksum != _checksum(key, version, body):
        raise CorruptSnapshot("its checksum is wrong")
    if version > FORMAT_VERSION:
        raise NewerSnapshot(f"it has format {version}, and this release reads up to {FORMAT_VERSION}")
    if version not in heads or len(body) < heads[version].size:
        raise CorruptSnapshot("it is cut short")
    return heads[version].unpack_from(body), bytes(body[heads[version].size :])
