"""`state export`: the state topic's records, as they are. Workers can keep running."""

from collections.abc import Callable, Iterator
from typing import IO

from chasm_stream.admin.contents import Contents, as_stored
from chasm_stream.admin.state_file import Origin, Saved, write_state
from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.inspection import Inspection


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
            sound = Contents()
            for record_key, record in latest.items():
                try:
                    if record and sound.take(number, record_key, record):
                        yield Saved(number, record_key, record)
                except CorruptSnapshot as cause:
                    say(f"Left out {key_text(record_key)!r} of partition {number}: {cause}.")
            keys += len(sound.facts)
            unsaved += sum(its.committed_offset - its.replay_offset for its in sound.progress.values())
            latest.clear()

    with records.refusing_newer(names.state):
        write_state(file, Origin(names.consumed, inspection.input_id(), len(bounds)), entries())
    say(f"Exported {keys:,} keys.")
    if unsaved:
        say(
            f"Their checkpoints may lack the last {unsaved:,} messages. An import for the same input topic "
            "reads those again. For a move to another, stop the workers and export once more."
        )
