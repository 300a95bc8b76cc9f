"""What a batch of one partition needs beside its events."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from chasm_stream.feeds.events import Flags, Ints
from chasm_stream.periods.schedule import KeysAt
from chasm_stream.streams.timing.watermark import Watermark


class AddedPeriods(NamedTuple):
    """These work like the methods of `Schedule`, and also take each observation's message position."""

    covers: Callable[[Ints, int, KeysAt, Ints], Flags]
    accepted_at: Callable[[Ints, KeysAt, Ints], Ints]


class Context(NamedTuple):
    """A file is one partition."""

    watermark: Watermark
    slots: Mapping[bytes, int]  # of all its keys
    # In a replay, this gives the first position that each slot's state doesn't hold yet.
    held_until: Callable[[Ints], Ints] | None = None
    added: AddedPeriods | None = None
