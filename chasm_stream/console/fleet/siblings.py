"""The rows of some of a key's siblings, which lie in any partition of the regrouped topic."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from chasm_stream.console.readings import events_in_parcels, of_keys
from chasm_stream.console.scanning import Budget, OverBudget, Scanner
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import Groups
from chasm_stream.kafka.inspection import Inspection

_MOST_SIBLINGS = 12
_MARGIN_MS = 200


def rows_of_siblings(
    inspection: Inspection, budget: Budget, own: Events, sent_ms: Collection[int]
) -> Iterator[Events]:
    """An interval's rows are written together, so they are found by when the key's `own` were sent."""
    groups, topic, chosen = Groups(inspection.settings.feed), inspection.names.regrouped, set[bytes]()
    key, first, last = own.keys[0], own.times.min(), own.times.max()
    group = groups.siblings_of(key)

    def is_wanted(other: bytes) -> bool:
        if len(chosen) < _MOST_SIBLINGS and other != key and groups.siblings_of(other) == group:
            chosen.add(other)
        return other in chosen

    partitions = min(inspection.partition_count(topic), _MOST_SIBLINGS)
    for partition in range(partitions):
        if len(chosen) == _MOST_SIBLINGS:
            return
        parts, share = [], budget.shared_by(partitions)
        with suppress(OverBudget), Scanner(inspection.settings, topic, partition, share) as scanner:
            offsets = scanner.offsets_between(min(sent_ms) - _MARGIN_MS, max(sent_ms) + _MARGIN_MS)
            for batch in scanner.read(offsets):
                found = events_in_parcels(batch, is_wanted)
                parts.append(found.take(np.flatnonzero((first <= found.times) & (found.times <= last))))
        rows = Events.joined(list(filter(None, parts)))
        for sibling in sorted(set(rows.keys)):
            yield of_keys(rows, sibling.__eq__)
