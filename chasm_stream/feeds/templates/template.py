"""What JSON and Avro templates share: `Mapping` says which of a message's numbers is which."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.feeds.events import Floats, Ints, Layout
from chasm_stream.feeds.mapping.columnar import IRREGULAR
from chasm_stream.feeds.mapping.message import Mapping
from chasm_stream.feeds.times import TimeReader

Bytes = NDArray[np.uint8]
# Given the first of consecutive numbers: what stands in each place, and a document that holds those.
Sample = Callable[[int], tuple[list[Any], Any]]

# Two sets of stand-ins, so that a number written as text can't be mistaken for one of them.
_FIRST_STAND_INS = (1_000_000, 2_000_000)


class Roles(NamedTuple):
    """Places among a message's numbers."""

    layout: Layout
    channels: tuple[int, ...]
    time: int | None


class Template(NamedTuple):
    roles: Roles
    time_unit: str
    # Takes joined messages and their ends. Returns a row of numbers for each, or None if one doesn't fit.
    # The second table holds a number again if it is a natural one, and is negative if not.
    scan: Callable[[Bytes, Ints], tuple[Floats, Ints] | None]


def learn_roles(mapping: Mapping, sample: Sample) -> Roles | None:
    try:
        roles, again = (_roles(mapping, *sample(first)) for first in _FIRST_STAND_INS)
    except IRREGULAR:
        return None
    return roles if roles == again else None


def _roles(mapping: Mapping, stand_ins: list[Any], document: Any) -> Roles:
    """Map a message whose numbers all differ, and see where each ends up."""
    event = mapping.event(0, document, b"key", 1)
    assert event is not None
    times = [TimeReader(mapping.settings.time_unit).read(stand_in)[0] for stand_in in stand_ins]
    places = {stand_in: place for place, stand_in in enumerate(stand_ins)}
    channels = tuple(places[value] for value in event.values)
    return Roles(event.layout, channels, times.index(event.time) if event.has_own_time else None)
