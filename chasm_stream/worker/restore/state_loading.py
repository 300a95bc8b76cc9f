"""One partition's state records, read back into memory."""

import time
from contextlib import suppress

from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.records import Progress
from chasm_stream.periods.added import InForce
from chasm_stream.streams.timing.watermark import Watermark
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.restore.replaced import ReplacedState

_SMALL_BYTES = 512
_BYTES_AT_ONCE = 2 << 20  # more would leave the processor's cache
_KEYS_A_STEP = 1000

_Waiting = dict[bytes, tuple[bytes, int]]
"""Maps a key to its record and the record's offset."""


class Loading:
    def __init__(self, partition: Partition, keys: Keys, names: Names, replaced_state_ttl: float) -> None:
        self.partition, self._keys, self._topic = partition, keys, names.state
        self._start_key = records.start_key(names.consumed)
        self._replaced = ReplacedState(partition, keys, replaced_state_ttl)
        self.history_end = 0
        self.began = time.monotonic()
        self._progress: Progress | None = None
        self._unusable: dict[bytes, tuple[str, str]] = {}
        self._of_other_settings: dict[bytes, bytes] = {}
        # Records wait to be loaded together. A new key's is small and soon replaced, so it waits to the end.
        self._small: _Waiting = {}
        self._large: _Waiting = {}

    def take(self, record_key: bytes, record: bytes | None, offset: int) -> None:
        """A later record replaces an earlier one, sound or not."""
        try:
            if record_key == records.PROGRESS_KEY:
                self._progress = None
                with suppress(CorruptSnapshot):
                    self._progress = records.read_progress(record or b"")
            elif record_key.startswith(records.SNAPSHOT_PREFIX):
                self._take_snapshot(record_key.removeprefix(records.SNAPSHOT_PREFIX), record, offset)
            elif record_key.startswith(records.REPLACED_PREFIX):
                self._replaced.take(record_key, record)
            elif record_key.startswith(records.GROUPING_PREFIX):
                _keep(self.partition.grouping_records, record_key, record)
            elif record_key.startswith(records.REGROUPING_PREFIX):
                _keep(self.partition.regrouping_records, record_key, record)
            elif record_key == self._start_key:
                with suppress(CorruptSnapshot):
                    self.history_end = records.read_start(record or b"")
        except NewerSnapshot as cause:
            raise self._from_newer_release(offset, cause) from None

    def load_the_rest(self) -> bool:
        """Once all is read, load some of the records that wait. Returns whether none is left."""
        self._large.update(self._small.popitem() for _ in range(min(len(self._small), _KEYS_A_STEP)))
        if self._large:
            self._load(self._large)
        return not self._small

    def stored_progress(self, group_offset: int | None) -> Progress | None:
        """The progress record, or failing that, as much of it as the snapshots tell."""
        if self._progress is not None or not self.partition.slots:
            return self._progress
        rows = self._keys.ledger[self._keys.slots_of(self.partition)]
        epoch = int(rows["epoch"].max())
        held = rows["holds_until"][rows["epoch"] == epoch]
        logs.warning(
            "progress_rebuilt",
            "The progress record is missing or damaged. Replaying from the oldest snapshot.",
            partition=self.partition.number,
        )
        return Progress(epoch, int(held.min()), max(int(held.max()), group_offset or 0), "")

    def finish(self, progress: Progress, metrics: Metrics, throttle: logs.Throttle) -> None:
        revived = self._replaced.bring_back()
        self._replaced.set_aside(self._of_other_settings)
        restarted = {key: why for key, why in self._unusable.items() if key not in revived}

        partition, ledger = self.partition, self._keys.ledger
        slots = self._keys.slots_of(partition)
        ledger["holds_until"][slots[ledger["epoch"][slots] != progress.epoch]] = 0
        partition.settled, partition.usable_share = progress, progress.usable_share
        partition.position = partition.replay_offset = progress.replay_offset
        partition.written_until, partition.is_imported = progress.committed_offset, progress.is_imported
        written = max(progress.committed_offset, progress.letters_until)
        partition.replay_until = int(ledger["holds_until"][slots].max(initial=written))
        partition.stream_time = float(ledger["seen_at_stream_time"][slots].max(initial=progress.stream_time))
        partition.last_timestamp, partition.saved_at = progress.last_timestamp, progress.saved_at
        partition.saved_watermark, partition.watermark = progress.watermark, Watermark(progress.watermark)
        partition.expected = InForce(self._progress.expected if self._progress else b"", progress.epoch)
        partition.restored = self._keys.alarms_changed = True

        for key in self._unusable:
            partition.post_notice(key, "end")
        for key, (reason, cause) in restarted.items():
            self._keys.forget(partition, key)
            metrics.keys_dropped.labels(reason).inc()
            text = f"A snapshot can't be used, so its key starts learning again: {cause}"
            throttle.warning(
                "key_restarted", text, reason=reason, key=key_text(key), partition=partition.number
            )
        logs.info(
            "partition_restored",
            f"Restored partition {partition.number}.",
            partition=partition.number,
            keys=len(partition.slots),
            restarted_keys=len(restarted),
            revived_keys=len(revived),
            replay_offset=progress.replay_offset,
            committed_offset=progress.committed_offset,
        )
        metrics.restores.observe(time.monotonic() - self.began)

    def _take_snapshot(self, key: bytes, record: bytes | None, offset: int) -> None:
        self._keys.unload(self.partition, key)
        for earlier in self._unusable, self._of_other_settings, self._small, self._large:
            earlier.pop(key, None)
        if record is None:
            return
        if records.claims_newer_format(record):
            self._load({key: (record, offset)})  # at once, since a later record must not hide that
        elif len(record) < _SMALL_BYTES:
            self._small[key] = record, offset
        else:
            self._large[key] = record, offset
            if len(self._large) * len(record) > _BYTES_AT_ONCE:
                self._load(self._large)

    def _load(self, waiting: _Waiting) -> None:
        """Empties `waiting`. If a record can't be used, they are loaded one by one."""
        try:
            self._keys.load(self.partition, {key: record for key, (record, _) in waiting.items()})
        except (ShapeChanged, CorruptSnapshot, NewerSnapshot) as cause:
            for key, (record, offset) in waiting.items():
                if len(waiting) > 1:
                    self._load({key: (record, offset)})
                elif isinstance(cause, NewerSnapshot):
                    raise self._from_newer_release(offset, cause) from None
                elif isinstance(cause, ShapeChanged):
                    self._unusable[key] = "settings_changed", str(cause)
                    self._of_other_settings[key] = record
                else:
                    self._unusable[key] = "corrupt", str(cause)
        waiting.clear()

    def _from_newer_release(self, offset: int, cause: NewerSnapshot) -> ChasmError:
        return ChasmError(
            f"A newer release wrote {self._topic}, partition {self.partition.number}, offset {offset}: "
            f"{cause}. Run that release again, or start afresh with a new --group-id and --state-topic."
        )


def _keep(found: dict[bytes, bytes], record_key: bytes, record: bytes | None) -> None:
    if record:
        found[record_key] = record
    else:
        found.pop(record_key, None)
