"""OpenTelemetry's metrics in JSON, as a document for each resource and collection.

Paths alone would not do: a series is named by a set of attributes, and its points lie under one of five
members, each with a time of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import orjson

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.keys import scalar_text
from chasm_stream.feeds.mapping.values import MAX_NAME_LENGTH
from chasm_stream.feeds.times import SECOND

ROOT = "resourceMetrics"
_NUMBERS, _DISTRIBUTIONS = ("gauge", "sum"), ("histogram", "exponentialHistogram", "summary")
_NO_RECORDED_VALUE = 1
# Instruments are read one after another, and some libraries give each its own time.
_COLLECTION = SECOND
# With the resource beside each collection, and a name for each point, a small message could grow without end.
_MOST_ATTRIBUTES = 2_000_000


class _Point(NamedTuple):
    time: int
    channel: str
    scope: str
    value: Any


def is_otlp(document: Any) -> bool:
    return type(document) is dict and type(document.get(ROOT)) is list


def otlp_documents(request: Any) -> list[dict[str, Any]]:
    if not is_otlp(request) and request != {}:
        raise BadMessage("malformed", f"not OpenTelemetry metrics: there is no list at {ROOT}")
    resources: dict[tuple[tuple[str, str], ...], list[_Point]] = defaultdict(list)
    try:
        for entry in request.get(ROOT, ()):
            resources[_attributes(entry.get("resource") or {})] += _points(entry)
    except (AttributeError, TypeError, ValueError, KeyError, OverflowError):
        raise BadMessage(
            "malformed", "not OpenTelemetry metrics: a part is absent or of the wrong type"
        ) from None
    documents: list[dict[str, Any]] = []
    repeated = 0
    for attributes, points in resources.items():
        resource, collections = dict(attributes), list(_collections(points))
        repeated += len(collections) * sum(1 + len(name + text) // 64 for name, text in attributes)
        documents += ({"resource": resource, "ts": time, "values": values} for time, values in collections)
    if repeated > _MOST_ATTRIBUTES:
        raise BadMessage("too_large", "the resources have too many attributes for so many collections")
    return documents


def _attributes(holder: Any) -> tuple[tuple[str, str], ...]:
    texts = {}
    for attribute in holder.get("attributes") or ():
        value = next(iter((attribute.get("value") or {}).values()), "")
        text = scalar_text(value)
        texts[str(attribute["key"])] = orjson.dumps(value).decode() if text is None else text
    return tuple(sorted(texts.items()))


def _points(entry: Any) -> Iterator[_Point]:
    for scoped in entry.get("scopeMetrics") or ():
        scope = _name((scoped.get("scope") or {}).get("name", ""))
        for metric in scoped.get("metrics") or ():
            name = _name(metric["name"])
            for kind in (*_NUMBERS, *_DISTRIBUTIONS):
                for point in (metric.get(kind) or {}).get("dataPoints") or ():
                    labels = ";".join(map(":".join, _attributes(point)))
                    is_recorded = not point.get("flags", 0) & _NO_RECORDED_VALUE
                    for suffix, value in _readings(kind, point).items():
                        channel = name + suffix + (labels and f"{{{labels}}}")
                        yield _Point(
                            int(point["timeUnixNano"]), channel, scope, value if is_recorded else None
                        )


def _name(text: Any) -> str:
    """Cut where it would be rejected anyway, if it were used."""
    return "" + text[: MAX_NAME_LENGTH + 1]  # type: ignore[no-any-return]


def _readings(kind: str, point: Any) -> dict[str, Any]:
    if kind in _NUMBERS:
        return {"": point.get("asDouble", point.get("asInt"))}
    # JSON leaves a zero out, unless the field is optional, as a histogram's sum is.
    return {".count": point.get("count", 0), ".sum": point.get("sum", 0 if kind == "summary" else None)}


def _collections(points: list[_Point]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Points in order of time. A collection ends where a series comes again, or after a pause."""
    scopes = Counter(channel for channel, _ in {(point.channel, point.scope) for point in points})
    start, values = 0, dict[str, Any]()
    for time, group in groupby(sorted(points, key=lambda point: point.time), lambda point: point.time):
        more = {p.channel + (f"@{p.scope}" if scopes[p.channel] > 1 else ""): p.value for p in group}
        if values and (time - start >= _COLLECTION or any(map(values.__contains__, more))):
            yield start, dict(sorted(values.items()))
            values = {}
        start = start if values else time
        values |= more
    if values:
        yield start, dict(sorted(values.items()))
