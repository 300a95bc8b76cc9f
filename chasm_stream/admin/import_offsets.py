"""Where each partition goes on after an import: where a worker would have, or where a backup was taken."""

from functools import partial

from chasm_stream.admin.contents import Contents
from chasm_stream.kafka.clients import new_consumer
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.offsets import committed_offsets
from chasm_stream.kafka.records import Progress
from chasm_stream.kafka.true_ends import EndCheck
from chasm_stream.worker.resume_point import furthest_offset, plan_resumption


def starts_after_import(
    inspection: Inspection, present: Contents, backup: dict[int, Progress]
) -> dict[int, Progress]:
    """`backup` is the file's progress, if it was taken on this very topic."""
    settings, names, patience = inspection.settings, inspection.names, inspection.patience
    available, input_id = inspection.bounds(names.consumed), inspection.input_id()
    starts, stream_times = {}, dict.fromkeys(available, 0.0)
    for (number, _), facts in present.facts.items():
        stream_times[number] = max(stream_times.get(number, 0), facts.seen_at_stream_time)
    group_offsets = _group_offsets(inspection, len(available))
    reached = {
        number: max(
            furthest_offset(each.get(number), offset, input_id) for each in (present.progress, backup)
        )
        for number, offset in group_offsets.items()
    }
    ends = EndCheck(settings.connection, names.consumed, patience)
    available = patience.insist("look up offsets", partial(ends.confirmed_if_short, available, reached))
    for number, group_offset in group_offsets.items():
        stored, offsets, taken = present.progress.get(number), available[number], backup.get(number)
        if stored:
            group_offset = stored.committed_offset
        # A partition that was added to a deployment at work has no history, and nor has the regrouped topic.
        history_end = 0 if present.progress or names.is_regrouped else offsets.stop
        plan = plan_resumption(
            stored, group_offset, offsets, input_id, settings.worker.start_from, history_end
        )
        start = plan.progress
        if taken and taken.committed_offset <= offsets.stop:
            done = max(0 if group_offset is None else start.committed_offset, taken.committed_offset)
            start = start._replace(
                replay_offset=min(taken.replay_offset, stored.replay_offset if stored else done),
                committed_offset=taken.committed_offset,
                quiet_until=max(done, taken.quiet_until),
                letters_until=max(done, taken.letters_until),
            )
        stream_time = max(start.stream_time, stream_times[number])
        starts[number] = start._replace(
            stream_time=stream_time, is_imported=True, is_regrouped=names.is_regrouped
        )
    return starts


def _group_offsets(inspection: Inspection, count: int) -> dict[int, int | None]:
    names, patience = inspection.names, inspection.patience
    rules = {"error_cb": patience.on_client_error}
    with new_consumer(inspection.settings.connection, names.group, rules) as consumer:
        found = patience.insist(
            "look up the group", lambda: committed_offsets(consumer, names.consumed, range(count))
        )
    return {place.partition: place.offset if place.offset >= 0 else None for place in found}
