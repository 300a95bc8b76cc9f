"""`state export`: the state topic's records, as they are. Workers can keep running."""

from collections.abc import Callable, Iterator
from typing import IO

from chasm_stream.admin.contents import as_stored
from chasm_stream.admin.state_file import Origin, Saved, write_state
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot
from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.streams.record import key_text
from chasm_stream.worker.regrouping.position import GROUPS_PREFIX


def export_state(inspection: Inspection, file: IO[bytes], say: Callable[[str], None]) -> None:
    inspection = as_stored(inspection)
    names = inspection.names
    bounds = inspection.bounds(names.state)
    keys = unsaved = 0

    def entries() -> Iterator[Saved]:
        nonlocal keys, unsaved
        # One partition at a time, which bounds the memory.
        for number, offsets in bounds.items():
            latest = {m.key() or b"": m.value() for _, m in inspection.read(names.state, {number: offsets})}
            for record_key, record in latest.items():
                try:
                    if record and record_key == records.PROGRESS_KEY:
                        progress = records.read_progress(record)
                        unsaved += progress.committed_offset - progress.replay_offset
                    elif record and (key := records.key_of_snapshot(record_key)) is not None:
                        records.read_snapshot(key, record)
                        keys += 1
                    elif record and record_key.startswith(GROUPS_PREFIX):
                        records.read_part(record_key, record)
                    else:
                        continue
                except CorruptSnapshot as cause:
                    say(f"Left out {key_text(record_key)!r} of partition {number}: {cause}.")
                except NewerSnapshot as cause:
                    raise ChasmError(f"A newer release wrote {names.state}: {cause}.") from None
                else:
                    yield Saved(number, record_key, record)
            latest.clear()

    write_state(file, Origin(names.consumed, inspection.input_id(), len(bounds)), entries())
    say(f"Exported {keys:,} keys.")
    if unsaved:
        say(
            f"Their checkpoints may lack the last {unsaved:,} messages. An import for the same input topic "
            "reads those again. For a move to another, stop the workers and export once more."
        )
