"""`given` and `limits` as they are written."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import yaml
from pydantic import AfterValidator, BeforeValidator

from chasm_stream.durations import rows_or_span

MOST_DRIVERS = 2
_RANGE = re.compile(r"(?P<min>[^/]*?)\.\.(?P<max>[^/]*)(?:/(?P<for>.+))?")


def channel_named(name: object) -> str:
    """A number stands for that place in an array of values."""
    if type(name) is int:
        return f"x{name}"
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"{name!r} is not a channel's name; put a name such as `on` in quotes")
    return name.strip()


def by_name(read: Callable[[Any], object], example: str, separator: str = ",") -> BeforeValidator:
    """Parse a setting that is a mapping in a file, and `name=value` in a flag or a variable."""

    def pairs_of(given: object) -> list[tuple[object, object]]:
        if isinstance(given, str) and given.lstrip().startswith("{"):
            with suppress(yaml.YAMLError):
                given = yaml.safe_load(given)
        if isinstance(given, dict):
            return list(given.items())
        if isinstance(given, list | tuple):
            return [pair for each in given for pair in pairs_of(each)]
        items = [item.partition("=") for item in str(given).split(separator) if item.strip()]
        if not all(sign for _, sign, _ in items):
            raise ValueError(f"write each as in {example}")
        return [(name, value.strip()) for name, _, value in items]

    def validate(given: object) -> dict[str, object]:
        values = {}
        for written, value in [] if given is None else pairs_of(given):
            if (name := channel_named(written)) in values:
                raise ValueError(f"{name} is there twice")
            try:
                values[name] = read(value)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return values

    return BeforeValidator(validate)


def several_names(given: object) -> tuple[str, ...]:
    """A list, or names that are joined by +."""
    listed = given.split("+") if isinstance(given, str) else given
    names = tuple(map(channel_named, listed if isinstance(listed, list | tuple) else [listed]))
    if len(set(names)) < len(names):
        raise ValueError("it lists the same name twice")
    return names


def _check_drivers(given: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    for name, drivers in given.items():
        if not 1 <= len(drivers) <= MOST_DRIVERS:
            raise ValueError(f"{name}: give one or two drivers; `derive` can combine more")
        if name in drivers:
            raise ValueError(f"{name} can't be its own driver")
    return given


def _bounds(given: object) -> dict[str, Any]:
    if isinstance(given, str) and (match := _RANGE.fullmatch(given)):
        given = {name: text.strip() for name, text in match.groupdict("").items() if text.strip()}
    if not isinstance(given, dict) or given.keys() - {"min", "max", "for"}:
        raise ValueError("write {min: 0.995, max: 1.005, for: 5m} or 0.995..1.005/5m; one bound is enough")
    bounds: dict[str, Any] = {end: _bound(given[end]) for end in ("min", "max") if given.get(end) is not None}
    if not bounds:
        raise ValueError("give min, max or both")
    if bounds.get("min", -math.inf) > bounds.get("max", math.inf):
        raise ValueError("min is above max")
    if (length := rows_or_span(0, "30s, 5m, 2h", given.get("for"))) is not None:
        bounds["for"] = length
    return bounds


def _bound(given: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(given)) and not isinstance(given, bool):
            return number
    raise ValueError(f"{given!r} is not a finite number")


Given = Annotated[
    dict[str, tuple[str, ...]],
    by_name(several_names, "power=wind or power=wind+temperature"),
    AfterValidator(_check_drivers),
]
Limits = Annotated[dict[str, dict[str, Any]], by_name(_bounds, "peg=0.995..1.005/5m or spread=0..")]
