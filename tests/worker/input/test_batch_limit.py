import pytest

from chasm_stream.worker.input.batch_limit import BatchLimit


def sizes(limit, seconds_a_message, steps):
    found = []
    for _ in range(steps):
        limit.note(limit.most, limit.most * seconds_a_message)
        found.append(limit.most)
    return found


def test_batches_shrink_at_once_while_messages_are_costly_and_then_grow_back():
    limit = BatchLimit(4000)
    assert sizes(limit, 1e-4, 3) == pytest.approx([200] * 3, abs=1)
    assert sizes(limit, 1.0, 1) == [50]
    assert sizes(limit, 4e-6, 4) == [1000, 2000, 4000, 4000]


@pytest.mark.parametrize("messages", [0, 3])
def test_a_burst_after_a_lull_begins_with_a_modest_batch(messages):
    limit = BatchLimit(4000)
    assert sizes(limit, 1e-6, 2) == [2000, 4000]
    limit.note(messages, 0.001)
    assert limit.most == 1000


@pytest.mark.parametrize("seconds_a_message", [1e-6, 1.0])
def test_no_batch_exceeds_batch_size(seconds_a_message):
    assert sizes(BatchLimit(7), seconds_a_message, 1) == [7]
