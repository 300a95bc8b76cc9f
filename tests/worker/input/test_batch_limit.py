import pytest

from chasm_stream.worker.input.batch_limit import BatchLimit


def sizes(limit, seconds_a_message, steps):
    found = []
    for _ in range(steps):
        limit.note(limit.most, limit.most * seconds_a_message)
        found.append(limit.most)
    return found


def test_batches_shrink_at_once_while_messages_are_costly_and_then_grow_back():
    limit = BatchLimit(1000)
    assert sizes(limit, 1e-4, 3) == pytest.approx([200] * 3, abs=1)
    assert sizes(limit, 1.0, 1) == [50]
    assert sizes(limit, 5e-6, 6) == [100, 200, 400, 800, 1000, 1000]


def test_no_batch_exceeds_batch_size():
    assert sizes(BatchLimit(7), 1.0, 1) == [7]
