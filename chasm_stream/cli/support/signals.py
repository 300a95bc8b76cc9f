"""Stopping a command that runs until it is told to."""

import signal
from threading import Event


def stopped_by_signals() -> Event:
    stop = Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: stop.set())
    return stop
