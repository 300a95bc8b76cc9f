"""Telling someone who waits how far the compiler has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

_QUIET_SECONDS = 2.0


class _Progress:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell = tell
        self.kernels: set[Any] = set()
        self.done: set[Any] = set()
        self.last_told = 0.0


_PROGRESS: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def telling_progress(tell: Callable[[str], None]) -> Iterator[None]:
    """Whatever this thread compiles meanwhile is told of every few seconds, if it takes that long."""
    token = _PROGRESS.set(_Progress(tell))
    try:
        yield
    finally:
        _PROGRESS.reset(token)


def begin(entry_point: Any) -> None:
    if progress := _PROGRESS.get():
        progress.kernels, progress.last_told = _reached_from(entry_point), time.monotonic()


def translated(kernel: Any) -> None:
    if progress := _PROGRESS.get():
        progress.done.add(kernel)
        doing(f"function {len(progress.done & progress.kernels)} of {len(progress.kernels)}")


def doing(step: str) -> None:
    progress = _PROGRESS.get()
    if progress and time.monotonic() >= progress.last_told + _QUIET_SECONDS:
        progress.last_told = time.monotonic()
        progress.tell(step)


def _reached_from(entry_point: Any) -> set[Any]:
    """A kernel names those that it calls, as globals of its own module or of one that it names."""
    reached, waiting = {entry_point}, [entry_point]
    while waiting:
        kernel = waiting.pop()
        names = kernel.__code__.co_names
        named = [kernel.__globals__.get(name) for name in names]
        named += [vars(each).get(name) for each in named if isinstance(each, ModuleType) for name in names]
        callees = {each.py_func for each in named if hasattr(each, "py_func")} - reached
        reached |= callees
        waiting += callees
    return reached
