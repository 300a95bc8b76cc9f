"""Loopback ports, and waiting for things to happen."""

import random
import socket
import time

_handed_out = set()


def free_port():
    """From below the range of outgoing ports, so that no client takes it before its server starts."""
    for port in random.SystemRandom().sample(range(15_000, 32_000), 500):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port
    raise OSError("no free port on loopback")


def wait_until(condition, what, timeout=120, interval=0.1):
    """Return the first true value of `condition()`. The timeout only guards against hanging."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up after {timeout} s waiting for {what}")
        time.sleep(interval)
    return result
