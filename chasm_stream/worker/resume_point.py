"""Where a partition resumes, given its checkpoint, the group's offset and what is left of the input."""

from typing import NamedTuple

from chasm_stream.kafka.records import Progress
from chasm_stream.settings.worker import StartFrom


class GroupOffset(NamedTuple):
    offset: int | None
    is_signed: bool


class Remark(NamedTuple):
    event: str
    message: str


class Resumption(NamedTuple):
    progress: Progress
    remarks: list[Remark]
    lost_messages: int = 0


def plan_resumption(
    stored: Progress | None,
    group_offset: int | None,
    available: range,
    input_id: str,
    start_from: StartFrom,
    history_end: int = 0,
) -> Resumption:
    """The state topic is the truth. The group's offset only shows what an operator or Kafka has done.

    `history_end` is where the partition ended when the deployment first started: 0 if it was added later.
    """
    if stored is None:
        return _first_start(group_offset, available, input_id, start_from, history_end)

    if is_another_topic(stored, input_id) or stored.committed_offset > available.stop:
        return _offsets_void(stored, group_offset, available, input_id)

    replay, committed = stored.replay_offset, stored.committed_offset
    remarks = []
    if group_offset is None:
        text = "The group has no offset. Going on from the checkpoint."
        remarks += [Remark("offsets_expired", text)] if committed else []
    elif group_offset < committed:
        text = (
            f"The group's offset was moved back from {committed} to {group_offset}. "
            "Going on from the checkpoint, so that no alarm is repeated. "
            "To process input again, use a new group and state topic."
        )
        remarks.append(Remark("offsets_rewound", text))
    elif group_offset > committed:
        text = f"The group's offset was moved on from {committed} to {group_offset}. Skipping to it."
        remarks.append(Remark("offsets_advanced", text))
        replay = committed = min(group_offset, available.stop)
    progress = stored._replace(
        replay_offset=replay, committed_offset=committed, input_id=input_id or stored.input_id
    )
    return _within(available, progress, remarks)


def is_another_topic(stored: Progress, input_id: str) -> bool:
    return bool(input_id and stored.input_id and input_id != stored.input_id)


def furthest_offset(stored: Progress | None, group_offset: int | None, input_id: str) -> int:
    """The input has been at least this long. Of a topic that was made anew, nothing is known."""
    if stored and is_another_topic(stored, input_id):
        return 0
    return max(stored.committed_offset if stored else 0, group_offset or 0)


def aged_out(first: int, stop: int) -> Remark:
    return Remark(
        "input_aged_out",
        f"Offsets {first} to {stop - 1} were deleted before they were applied or saved. Keys keep what they "
        "have learned and go on after them. Raise the input topic's retention.",
    )


def _first_start(
    group_offset: int | None, available: range, input_id: str, start_from: StartFrom, history_end: int
) -> Resumption:
    if group_offset is None:
        history_end = min(history_end, available.stop)
        start = max(history_end if start_from == "latest" else 0, available.start)
        quiet_until = history_end if start_from == "learn" else 0
        return Resumption(Progress(0, start, start, input_id, quiet_until, history_until=history_end), [])
    text = f"The group has offset {group_offset} but no checkpoint. Keys start learning from there."
    start = min(group_offset, available.stop)
    return _within(available, Progress(0, start, start, input_id), [Remark("state_missing", text)])


def _offsets_void(stored: Progress, group_offset: int | None, available: range, input_id: str) -> Resumption:
    is_new = is_another_topic(stored, input_id)
    if group_offset is not None and available.start <= group_offset <= available.stop:
        start = group_offset
    else:
        # What is left of a truncated log has been seen already.
        start = available.start if is_new else available.stop
    cause = "is not the one that was checkpointed" if is_new else "ends below the checkpoint"
    text = f"The input topic {cause}. Keys keep what they have learned and go on from offset {start}."
    progress = Progress(stored.epoch + 1, start, start, input_id, stream_time=stored.stream_time)
    progress = progress._replace(is_imported=stored.is_imported, is_regrouped=stored.is_regrouped)
    return Resumption(progress, [Remark("input_replaced", text)])


def _within(available: range, progress: Progress, remarks: list[Remark]) -> Resumption:
    lost = available.start - progress.replay_offset
    if lost <= 0:
        return Resumption(progress, remarks)
    moved = progress._replace(
        replay_offset=available.start, committed_offset=max(progress.committed_offset, available.start)
    )
    return Resumption(moved, [*remarks, aged_out(progress.replay_offset, available.start)], lost)
