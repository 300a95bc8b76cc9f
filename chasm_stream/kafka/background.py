"""Calls that wait for Kafka on a thread of their own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future


def in_background(name: str, call: Callable[[], None]) -> Future[None]:
    """Not an executor, whose threads would keep the process from exiting if a call never returned."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
            outcome.set_result(None)
        except Exception as exception:
            outcome.set_exception(exception)
        finally:
            if not outcome.done():  # or its waiter would hang
                outcome.set_exception(RuntimeError(f"The thread {name!r} ended abruptly."))

    threading.Thread(target=run, name=name, daemon=True).start()
    return outcome
