import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.kafka import records
from chasm_stream.worker.keys.resets import ResetRequest
from chasm_stream.worker.resume_point import plan_resumption

seeded = settings(derandomize=True, deadline=None, max_examples=300)
offsets = st.integers(0, 30)
FACTS = records.KeyFacts(1, 12345, 1.7e9, 1.8e9, 1.75e9, 1.76e9, 2)
SNAPSHOT = records.write_snapshot(b"pump", FACTS, b"what the key has learned")
PROGRESS = records.Progress(1, 10, 20, "topic-id")


def test_records_read_back():
    assert records.read_snapshot(b"pump", SNAPSHOT) == (FACTS, b"what the key has learned")
    assert records.read_progress(records.write_progress(PROGRESS)) == PROGRESS


def test_every_flipped_bit_and_every_cut_is_damage_and_never_a_newer_format():
    number = int.from_bytes(SNAPSHOT)
    flipped = [(number ^ 1 << bit).to_bytes(len(SNAPSHOT)) for bit in range(8 * len(SNAPSHOT))]
    for damaged in flipped + [SNAPSHOT[:cut] for cut in range(len(SNAPSHOT))]:
        with pytest.raises(CorruptSnapshot):
            records.read_snapshot(b"pump", damaged)


def test_a_snapshot_under_another_key_is_refused():
    with pytest.raises(CorruptSnapshot):
        records.read_snapshot(b"fan", SNAPSHOT)


@pytest.mark.parametrize(
    "wrong", [{"holds_until": -1}, {"seen_at": float("nan")}, {"born_at": 1e300}, {"alarm_kind": 9}]
)
def test_impossible_facts_under_a_good_checksum_are_refused(wrong):
    with pytest.raises(CorruptSnapshot):
        records.read_snapshot(b"pump", records.write_snapshot(b"pump", FACTS._replace(**wrong), b""))


@seeded
@given(st.sampled_from([b"", SNAPSHOT[:4], SNAPSHOT[:10], b'{"reset":']), st.binary(max_size=60))
def test_arbitrary_bytes_are_refused(start, rest):
    with pytest.raises(CorruptSnapshot):
        records.read_snapshot(b"pump", start + rest)
    with pytest.raises(CorruptSnapshot):
        records.read_progress(start + rest)
    assert ResetRequest.from_bytes(start + rest) is None


@seeded
@given(
    st.none() | st.lists(offsets, min_size=2, max_size=2).map(sorted),
    st.none() | offsets,
    st.lists(offsets, min_size=2, max_size=2).map(sorted),
    st.sampled_from(["", "same", "other"]),
)
def test_a_partition_always_resumes_inside_the_log_and_says_why_if_not_from_its_checkpoint(
    saved, group_offset, log, input_id
):
    stored = saved and records.Progress(0, *saved, "same")
    plan = plan_resumption(stored, group_offset, range(*log), input_id, "earliest")
    assert log[0] <= plan.progress.replay_offset <= plan.progress.committed_offset <= log[1]
    if stored:
        assert plan.progress == stored or plan.remarks
        assert plan.progress.committed_offset >= stored.committed_offset or plan.progress.epoch == 1
