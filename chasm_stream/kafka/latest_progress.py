"""Each partition's progress, without reading the whole state topic."""

from contextlib import suppress

from chasm_stream.detector.errors import SnapshotError
from chasm_stream.kafka import records
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.records import Progress


def latest_progress(kafka: Connection, settled: bool = True) -> dict[int, Progress]:
    """Every commit ends with a progress record, so one is nearly always among the last few.

    Unless it is to be `settled`, this waits for open transactions. Raises KafkaException.
    """
    found: dict[int, Progress] = {}
    bounds, look_back = kafka.log_bounds(kafka.names.state, settled), 16
    while bounds := {n: offsets for n, offsets in bounds.items() if offsets and n not in found}:
        tails = {number: offsets[-look_back:] for number, offsets in bounds.items()}
        for number, message in kafka.read(kafka.names.state, tails):
            if message.key() == records.PROGRESS_KEY:
                # A restore deals with damage and newer formats.
                with suppress(SnapshotError):
                    found[number] = records.read_progress(message.value() or b"")
        bounds = {number: offsets[:-look_back] for number, offsets in bounds.items()}
        look_back *= 16
    return found
