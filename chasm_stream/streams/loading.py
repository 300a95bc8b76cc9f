"""Loading many keys at once, which takes a fraction of the time that they would one by one."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

Saved = TypeVar("Saved")
Sort = TypeVar("Sort", bound=Hashable)


def load_by_sort(
    saved: Sequence[Saved],
    sorts: Iterable[Sort],
    load_alike: Callable[[Sort, list[Saved]], list[int]],
    close: Callable[[int], None],
) -> list[int]:
    """Each key's slot. If one can't be loaded, none is."""
    places = defaultdict(list)
    for place, sort in enumerate(sorts):
        places[sort].append(place)
    slots: dict[int, int] = {}
    try:
        for sort, own in places.items():
            slots.update(zip(own, load_alike(sort, [saved[place] for place in own]), strict=True))
    except ValueError:
        for slot in slots.values():
            close(slot)
        raise
    return [slots[place] for place in range(len(saved))]
