"""The rows from which all choices are made."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

FIRST_ROWS = 500
_MOST_ROWS, _FEWEST_ROWS = 2500, 200
_MOST_CHARACTERS = 6_000_000


def draw(batches: Iterable[Any], unusual: Callable[[Any], list[int]]) -> tuple[list[int], list[Any]]:
    """The numbers and items of a file's first rows and of a seeded draw from the rest, in file order.

    Batches are of a table's rows or of messages. `unusual` picks rows of a kind that a draw might miss.
    """
    random = np.random.default_rng(0)
    drawn: list[tuple[float, int, Any]] = []
    kept: dict[int, Any] = {}
    total = room = 0
    for batch in filter(len, batches):
        room = room or _room_for(batch.items(np.zeros(1, np.int64))[0])
        lots = random.random(len(batch))
        lots[: max(room * FIRST_ROWS // _MOST_ROWS - total, 0)] = 0
        if len(lucky := np.flatnonzero(lots < (drawn[-1][0] if len(drawn) == room else 1))):
            lucky = lucky[np.argsort(lots[lucky], kind="stable")[:room]]
            drawn += zip(lots[lucky].tolist(), batch.numbers[lucky].tolist(), batch.items(lucky), strict=True)
            drawn = sorted(drawn)[:room]
        if len(kept) < room and len(odd := np.array(unusual(batch), np.int64)):
            kept |= zip(batch.numbers[odd].tolist(), batch.items(odd), strict=True)
        total += len(batch)
    kept |= {number: item for _, number, item in drawn}
    return sorted(kept), [kept[number] for number in sorted(kept)]


def _room_for(item: bytes | Sequence[str]) -> int:
    size = len(item) if isinstance(item, bytes) else sum(map(len, item)) + 4 * len(item)
    return min(max(_MOST_CHARACTERS // max(size, 1), _FEWEST_ROWS), _MOST_ROWS)
