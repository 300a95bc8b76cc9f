"""The real worker, which logs each long stretch in which its loop was not waiting for input."""

import time

from chasm_stream.cli.main import main
from chasm_stream.telemetry import logs
from chasm_stream.worker.input.reader import Input

_WORTH_LOGGING = 0.01
_poll = Input.poll
_last = None


def timed_poll(self, most, timeout):
    """From one poll to the next, less the time that the first may have waited."""
    global _last
    now, cpu = time.monotonic(), time.thread_time()
    if _last and (held := now - _last[0]) > _WORTH_LOGGING:
        logs.info("loop_held", "", ms=held * 1000, cpu_ms=(cpu - _last[1]) * 1000, at=time.time())
    runs = _poll(self, most, timeout)
    waited = time.monotonic() - now - (time.thread_time() - cpu)
    _last = now + min(waited, max(timeout, 0)), cpu
    return runs


Input.poll = timed_poll
main()
