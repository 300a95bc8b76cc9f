"""What a file of state holds, and what a deployment's state topic does."""

from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

from chasm_stream.admin.state_file import StateFile
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged, SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.latest_progress import latest_progress
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.ownership import Ownership
from chasm_stream.kafka.records import KeyFacts, Progress
from chasm_stream.kafka.true_ends import up_to_all_barriers
from chasm_stream.streams.table import Streams
from chasm_stream.worker.regrouping.position import GROUPS_PREFIX


@dataclass
class Contents:
    progress: dict[int, Progress] = field(default_factory=dict)
    facts: dict[tuple[int, bytes], KeyFacts] = field(default_factory=dict)
    groups: dict[bytes, bytes] = field(default_factory=dict)  # the records of siblings and baskets


def of_file(file: StateFile, streams: Streams) -> Contents:
    """Raises ChasmError unless all of it can be used."""
    saved = Contents()
    for number, record_key, record in file:
        try:
            if (key := records.key_of_snapshot(record_key)) is not None:
                saved.facts[number, key], state = records.read_snapshot(key, record)
                streams.close(streams.load(state, key))
            elif record_key.startswith(GROUPS_PREFIX):
                records.read_part(record_key, record)
                saved.groups[record_key] = record
            else:
                saved.progress[number] = records.read_progress(record)
        except SnapshotError as cause:
            advice = " Give the settings that it was learned with." * isinstance(cause, ShapeChanged)
            text = f"Nothing was imported: {key_text(record_key)!r} in {file.name} can't be used: {cause}."
            raise ChasmError(text + advice) from None
        if not 0 <= number < max(file.origin.partitions, 1):
            raise ChasmError(f"{file.name} is damaged: it has a record for a partition {number}.")
    return saved


def of_state_topic(inspection: Inspection) -> Contents:
    topic, present = inspection.names.state, Contents()
    connection, patience = inspection.settings.connection, inspection.patience
    if not inspection.partition_count(topic):
        return present
    patience.insist(
        "read the state topic", Ownership(connection, inspection.names, inspection.admin, patience).check
    )
    bounds = up_to_all_barriers(connection, topic, inspection.bounds(topic), patience)
    for number, message in inspection.read(topic, bounds):
        record_key, record = message.key() or b"", message.value() or b""
        try:
            with suppress(CorruptSnapshot):
                if (key := records.key_of_snapshot(record_key)) is not None:
                    present.facts.pop((number, key), None)
                    present.facts[number, key] = records.read_snapshot(key, record)[0]
                elif record_key == records.PROGRESS_KEY:
                    present.progress[number] = records.read_progress(record)
                elif record_key.startswith(GROUPS_PREFIX):
                    present.groups[record_key] = record
        except NewerSnapshot as cause:
            raise ChasmError(f"A newer release wrote {topic}: {cause}.") from None
    return present


def stored_progress(inspection: Inspection) -> dict[int, Progress]:
    """By partition, without reading the whole topic."""
    names, patience = inspection.names, inspection.patience
    if not (numbers := range(inspection.partition_count(names.state))):
        return {}
    bounds = patience.insist(
        "look up offsets", lambda: log_bounds(inspection.admin, names.state, numbers, settled=True)
    )
    with closing(LogReader(inspection.settings.connection, names.group, names.state, patience)) as reader:
        return latest_progress(reader, bounds)


def as_stored(inspection: Inspection, is_regrouped_if_new: bool = False) -> Inspection:
    """With the names that the state follows, since settings don't show that a deployment has switched."""
    if progress := stored_progress(inspection):
        is_regrouped = all(its.is_regrouped for its in progress.values())
    else:
        has_begun = inspection.patience.insist("describe a topic", inspection.topics.has_begun_to_regroup)
        is_regrouped = has_begun or inspection.names.is_regrouped or is_regrouped_if_new
    return Inspection(
        inspection.settings, inspection.patience, replace(inspection.names, is_regrouped=is_regrouped)
    )
