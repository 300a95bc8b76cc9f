"""`direction` and `min_change`: as they are written, and as they apply to a key's channels."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

_SIDES = {"up": 1, "down": -1, "both": 0}


class Limit(NamedTuple):
    side: int  # that pages; 0 for both
    least: float  # in the channel's units
    share: float  # of its usual level


def _side(text: str) -> int:
    if text.lower() not in _SIDES:
        raise ValueError(f"{text!r} is not up, down or both; write errors=up, or up for all channels")
    return _SIDES[text.lower()]


def _size(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        if 0 <= (size := float(text.removesuffix("%"))) < math.inf:
            return (0.0, size / 100) if text.endswith("%") else (size, 0.0)
    raise ValueError(f"{text!r} is not a size; write disk=1 or price=2%, or 1 for all channels")


def _by_name(items: Sequence[str]) -> dict[str, str]:
    """The empty name stands for all other channels."""
    return {name.strip(): value.strip() for name, _, value in (item.rpartition("=") for item in items)}


def _items(read: Callable[[str], object]) -> BeforeValidator:
    def validate(given: object) -> tuple[str, ...]:
        if isinstance(given, dict):
            given = [f"{'x' * (type(name) is int)}{name}={value}" for name, value in given.items()]
        elif not isinstance(given, list | tuple):
            given = [] if given is None else str(given).split(",")
        items = tuple(str(item).strip() for item in given)
        if len(values := _by_name(items)) < len(items):
            raise ValueError("give each channel once as name=value, and at most one value without a name")
        for value in values.values():
            read(value)
        return items

    return BeforeValidator(validate)


Directions = Annotated[tuple[str, ...], _items(_side)]
Sizes = Annotated[tuple[str, ...], _items(_size)]


def names_in(items: Sequence[str]) -> list[str]:
    return list(filter(None, _by_name(items)))


def limits_of(direction: Sequence[str], min_change: Sequence[str], names: Sequence[str]) -> tuple[Limit, ...]:
    """One for each channel, or none if every change of these channels may page."""
    sides, sizes = _by_name(direction), _by_name(min_change)
    limits = tuple(
        Limit(_side(sides.get(name, sides.get("", "both"))), *_size(sizes.get(name, sizes.get("", "0"))))
        for name in (names if sides or sizes else ())
    )
    return limits if any(map(any, limits)) else ()
