"""Steady load in the background."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def feeding(send):
    """Call `send` five times a second meanwhile. What it raises is raised at the end."""
    stop = threading.Event()

    def feed():
        while not stop.wait(0.2):
            send()

    with ThreadPoolExecutor(1) as thread:
        feeder = thread.submit(feed)
        try:
            yield
        finally:
            stop.set()
        feeder.result()
