import logging

import pytest

from chasm_stream.kafka.clients import LIBRARY_LOG


@pytest.mark.parametrize(
    ("cause", "is_shown"), [("Coordinator load in progress", False), ("Coordinator not available", True)]
)
def test_a_broker_that_is_still_starting_is_no_warning(cause, is_shown):
    text = f"[thrd:main]: Failed to acquire idempotence PID from broker b:9092/0: Broker: {cause}: retrying"
    record = logging.makeLogRecord({"msg": "%s [%s] %s", "args": ("GETPID", "chasm-stream#producer-1", text)})
    assert bool(LIBRARY_LOG.filter(record)) == is_shown
