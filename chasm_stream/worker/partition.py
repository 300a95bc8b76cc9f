"""An input partition that this worker holds."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from chasm_stream.feeds.keys import key_text
from chasm_stream.incidents.notice import Notice
from chasm_stream.kafka.records import Progress
from chasm_stream.periods.added import InForce
from chasm_stream.streams.timing.watermark import Watermark
from chasm_stream.worker.notices import write_notice
from chasm_stream.worker.outbox import Outbox, PendingAlarm

# Messages over which the usable share is averaged.
_SHARE_MEMORY = 2000
_NO_PROGRESS = Progress(0, 0, 0, "")


@dataclass
class Unsaved:
    """The input since a partition's last round began. After a restore, the replay counts it again."""

    input_bytes: int = 0
    credit: int = 0  # those bytes, less the ones written to the state topic
    since: float = math.inf  # the earliest Kafka timestamp

    def add(self, size: int, timestamp: float) -> None:
        self.input_bytes += size
        self.credit += size
        self.since = min(self.since, timestamp)


class SetAside(NamedTuple):
    replaced_at: float
    record_key: bytes
    key: bytes


@dataclass(eq=False)
class Partition:
    number: int
    slots: dict[bytes, int] = field(default_factory=dict)
    outbox: Outbox = field(default_factory=Outbox)
    restored: bool = False
    # False until the consumer has been moved to `position`; until then its messages mean nothing.
    positioned: bool = False
    position: int = 0
    has_gaps: bool = False
    doubted_gap: range | None = None
    end: int = 0
    # The progress that was last committed or, before any commit, restored.
    settled: Progress = _NO_PROGRESS
    set_aside: list[SetAside] = field(default_factory=list)  # the oldest last
    replay_offset: int = 0
    saved_at: float = 0.0
    saved_watermark: bytes = b""  # at the replay offset
    watermark: Watermark = field(default_factory=Watermark)
    expected: InForce = field(default_factory=InForce)
    unsaved: Unsaved = field(default_factory=Unsaved)
    # Outputs for the events below this were written before the restore.
    written_until: int = 0
    # From here on, no snapshot can already hold an event.
    replay_until: int = 0
    stream_time: float = 0.0
    last_timestamp: float = 0.0
    usable_share: float = 0.0
    # The position and time at which it last moved or had no lag.
    last_moved: tuple[int, float] = (-1, 0.0)
    # What the client last said it could not read, and where.
    read_error: tuple[int, str] = (-1, "")
    is_imported: bool = False  # until the incidents have been told which of its keys' faults are over
    last_commit: Progress | None = None
    # What a restore has read of the incidents' state, until the grouping takes it.
    grouping_records: dict[bytes, bytes] = field(default_factory=dict)
    regrouping_records: dict[bytes, bytes] = field(default_factory=dict)  # likewise
    time_reached: int = 0  # the event time of its last event

    @property
    def replaying(self) -> bool:
        return self.position < self.replay_until

    @property
    def history_until(self) -> int:
        return self.settled.history_until

    @property
    def progress(self) -> Progress:
        return self.settled._replace(
            replay_offset=self.replay_offset,
            committed_offset=max(self.position, self.written_until),
            stream_time=self.stream_time,
            last_timestamp=self.last_timestamp,
            usable_share=self.usable_share,
            saved_at=self.saved_at,
            is_imported=self.is_imported,
            watermark=self.saved_watermark,
            expected=self.expected.saved,
        )

    @property
    def epoch(self) -> int:
        return self.settled.epoch

    @property
    def has_news(self) -> bool:
        return self.restored and (bool(self.outbox) or self.progress != self.last_commit)

    def post_notice(self, key: bytes, what: Literal["end", "silent", "heard"]) -> None:
        """Tell the grouping what no alarm will. A key that has lost its state ends its fault this way."""
        notice = Notice(self.time_reached, key_text(key), 0, what)
        self.outbox.post_alarm(PendingAlarm(key, notice=write_notice(notice)))

    def flow_until(self, timestamp: float, longest_step: float) -> None:
        """A silence of the whole partition says nothing about any one key, so it counts only in part."""
        if self.last_timestamp:
            self.stream_time += min(max(timestamp - self.last_timestamp, 0), longest_step)
        self.last_timestamp = max(self.last_timestamp, timestamp)


def blended_share(share: float, usable: int, rejected: int) -> float:
    """The usable share of the recent messages, after these."""
    if not (count := usable + rejected):
        return share
    return share + (count / (count + _SHARE_MEMORY) if share else 1) * (usable / count - share)
