"""Puts each event's values in the order of its key's channels."""

from dataclasses import dataclass, field

import numpy as np

from chasm_stream.feeds.errors import BadMessage, quoted
from chasm_stream.feeds.events import Events, Flags, Floats, Ints, Layout, width_of
from chasm_stream.feeds.groups import own_names
from chasm_stream.feeds.reasons import Reject
from chasm_stream.feeds.settings import MOST_ADDED
from chasm_stream.streams.keys.shapes import Shapes

_NO_MORE = f"it takes on up to {MOST_ADDED} later ones, if its other settings allow that many"


@dataclass(slots=True)
class Matched:
    values: Floats
    fits: Flags
    rejects: list[tuple[int, Reject]] = field(default_factory=list)  # by event
    # Events with known and new names: each one, how many channels it adds, and how many its key would have.
    wider: list[tuple[int, int, int]] = field(default_factory=list)


def match_channels(events: Events, shape_numbers: Ints, shapes: Shapes) -> Matched | None:
    """`shape_numbers` has the shape of each event's key. None means that all are in order already."""
    known = [shape.number if (shape := shapes.by_layout.get(layout)) else -1 for layout in events.layouts]
    given_numbers = known[0] if len(known) == 1 else np.array(known)[events.layout_ids]
    (differing,) = (shape_numbers != given_numbers).nonzero()
    if not len(differing):
        return None
    width = max(events.values.shape[1], *(plan.width for plan in shapes.groups))
    matched = Matched(np.full((len(events), width), np.nan), np.ones(len(events), np.bool_))
    matched.values[:, : events.values.shape[1]] = events.values
    matched.values[differing] = np.nan
    pairs = shape_numbers[differing] * len(events.layouts) + events.layout_ids[differing]
    for alike in split_by(pairs):
        indices = differing[alike]
        given, wanted = events.layout(indices[0]), shapes.by_number[shape_numbers[indices[0]]].layout
        if not isinstance(given, int) and not isinstance(wanted, int):
            if set(given) <= set(wanted):
                columns = list(map(wanted.index, given))
                matched.values[indices[:, None], columns] = events.values[indices, : len(given)]
                continue
            if len(new := set(given) - set(wanted)) < len(given):
                added = len(own_names(new))
                matched.wider += [(i, added, len(own_names(wanted)) + added) for i in indices.tolist()]
        matched.fits[indices] = False
        error = BadMessage("wrong_channels", _mismatch(given, wanted))
        matched.rejects += [
            (i, Reject(events.positions.item(i), error.reason, error.detail)) for i in indices.tolist()
        ]
    return matched


def split_by(labels: Ints) -> list[Ints]:
    """The indices of each distinct label, in ascending order."""
    if not len(labels):
        return []
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _mismatch(given: Layout, wanted: Layout) -> str:
    if isinstance(given, int) or isinstance(wanted, int):
        return f"the message has {_count(given)}, but its key has {_count(wanted)}"
    unknown = [name for name in given if name not in wanted]
    cause = "set `fields` to choose" if len(unknown) == len(given) else _NO_MORE
    return f"the key has the channels {quoted(list(wanted))}, not {quoted(unknown)}; {cause}"


def _count(layout: Layout) -> str:
    return f"an array of {layout}" if isinstance(layout, int) else f"{width_of(layout)} named values"
