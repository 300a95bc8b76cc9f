"""What the probes answer."""

import time


class Health:
    """Written by the worker's loop and read by the HTTP thread."""

    def __init__(self, stall_timeout: float) -> None:
        self._stall_timeout = stall_timeout
        self._last_beat: float | None = None
        self.not_ready: str | None = "starting"

    def beat(self, allowance: float = 0.0) -> None:
        """`allowance` is extra time for the call that comes next."""
        self._last_beat = time.monotonic() + allowance

    def not_alive(self) -> str | None:
        """Before the first beat the kernels are compiling, which takes as long as the CPU needs."""
        still = 0.0 if self._last_beat is None else time.monotonic() - self._last_beat
        return f"the loop has not moved for {still:.0f} s" if still > self._stall_timeout else None
