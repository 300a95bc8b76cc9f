"""What a file of state holds, and what a deployment's state topic does."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from chasm_stream.admin.state_file import StateFile
from chasm_stream.detector.errors import CorruptSnapshot, ShapeChanged, SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.latest_progress import latest_progress
from chasm_stream.kafka.ownership import is_claimed
from chasm_stream.kafka.records import KeyFacts, Progress
from chasm_stream.kafka.true_ends import up_to_all_barriers
from chasm_stream.streams.table import Streams
from chasm_stream.worker.regrouping.position import GROUPS_PREFIX


@dataclass
class Contents:
    progress: dict[int, Progress] = field(default_factory=dict)
    facts: dict[tuple[int, bytes], KeyFacts] = field(default_factory=dict)
    groups: dict[bytes, bytes] = field(default_factory=dict)  # the records of siblings and baskets

    def take(self, number: int, record_key: bytes, record: bytes) -> bool:
        """Returns whether it is a record of the kinds that a file holds. Raises SnapshotError."""
        if (key := records.key_of_snapshot(record_key)) is not None:
            self.facts.pop((number, key), None)
            self.facts[number, key] = records.read_snapshot(key, record)[0]
        elif record_key == records.PROGRESS_KEY:
            self.progress[number] = records.read_progress(record)
        elif record_key.startswith(GROUPS_PREFIX):
            self.groups[record_key] = record
            records.read_part(record_key, record)
        else:
            return False
        return True


def of_file(file: StateFile, streams: Streams) -> Contents:
    """Raises ChasmError unless all of it can be used."""
    saved = Contents()
    for number, record_key, record in file:
        try:
            if not saved.take(number, record_key, record):
                raise CorruptSnapshot("a file holds no such record")
            if (key := records.key_of_snapshot(record_key)) is not None:
                streams.close(streams.load(records.read_snapshot(key, record)[1], key))
        except SnapshotError as cause:
            advice = " Give the settings that it was learned with." * isinstance(cause, ShapeChanged)
            text = f"Nothing was imported: {key_text(record_key)!r} in {file.name} can't be used: {cause}."
            raise ChasmError(text + advice) from None
        if not 0 <= number < max(file.origin.partitions, 1):
            raise ChasmError(f"{file.name} is damaged: it has a record for a partition {number}.")
    return saved


def of_state_topic(inspection: Inspection) -> Contents:
    topic, present = inspection.names.state, Contents()
    if inspection.partition_count(topic):
        inspection.patience.insist("read the state topic", lambda: is_claimed(inspection))
        bounds = up_to_all_barriers(inspection, inspection.bounds(topic))
        for number, message in inspection.read(topic, bounds):
            with records.refusing_newer(topic), suppress(CorruptSnapshot):
                present.take(number, message.key() or b"", message.value() or b"")
    return present


def stored_progress(inspection: Inspection) -> dict[int, Progress]:
    return inspection.patience.insist("look up offsets", lambda: latest_progress(inspection))


def as_stored(inspection: Inspection, is_regrouped_if_new: bool = False) -> Inspection:
    """Use the topic names that the state follows, since settings don't show a switch to regrouping."""
    if progress := stored_progress(inspection):
        is_regrouped = all(its.is_regrouped for its in progress.values())
    else:
        has_begun = inspection.patience.insist("describe a topic", inspection.topics.has_begun_to_regroup)
        is_regrouped = has_begun or inspection.names.is_regrouped or is_regrouped_if_new
    names = replace(inspection.names, is_regrouped=is_regrouped)
    return Inspection(inspection.settings, inspection.patience, names)
