"""Series that are built at scrape time, so that the loop pays nothing for each event or key."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from chasm_stream.feeds.errors import printable

# No real key is empty, and Prometheus drops an empty label.
OTHER_KEYS = ""
_D2_BOUNDS = np.array([0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, math.inf])


class D2Histogram(Collector):
    def __init__(self) -> None:
        self._totals = (np.zeros(len(_D2_BOUNDS), np.int64), 0.0)

    def observe(self, d2: NDArray[np.float64]) -> None:
        scored = np.sort(d2[np.isfinite(d2)])
        cumulative, total = self._totals
        # One assignment, so that a scrape never sees counts and sum from different batches.
        self._totals = (cumulative + scored.searchsorted(_D2_BOUNDS, "right"), total + float(scored.sum()))

    def collect(self) -> Iterator[Metric]:
        cumulative, total = self._totals
        bounds = [*map(str, _D2_BOUNDS[:-1].tolist()), "+Inf"]
        buckets = list(zip(bounds, cumulative.tolist(), strict=True))
        yield HistogramMetricFamily("chasm_d2", "D² of every scored observation.", buckets, total)


class KeyReading(NamedTuple):
    d2: float
    d2_threshold: float
    nearness: float


class LastAlarm(NamedTuple):
    kind: str
    time: float
    channel: str = ""


class PagedIncident(NamedTuple):
    summary: str  # as it was when it paged
    key_count: int
    is_closed: bool


class Fleet(NamedTuple):
    """What the worker that groups pages has committed."""

    open_incidents: int
    bar: float
    paged: Mapping[str, PagedIncident]


_READINGS = {
    "d2": "The key's latest D².",
    "d2_threshold": "The D² at which the key alarms.",
    "nearness": "The key's largest ratio of a chart's statistic to its threshold; 1 raises an alarm.",
}


class CurrentSeries(Collector):
    """Series that come and go with keys and partitions. The loop replaces each mapping whole."""

    def __init__(self, alarm_series_ttl: float) -> None:
        self._alarm_series_ttl = alarm_series_ttl
        self.readings: Mapping[str, KeyReading] = {}
        self.last_alarms: Mapping[str, LastAlarm] = {}
        self.last_pages: Mapping[str, LastAlarm] = {}
        self.open_pages: Mapping[str, LastAlarm] = {}
        self.pages_a_week = 0.0
        self.fleet: Fleet | None = None
        self.silences: Mapping[str, float] = {}
        self.stalls: Mapping[int, float] = {}
        self.lags: Mapping[int, int] = {}
        self.committed_offsets: Mapping[int, int] = {}

    def collect(self) -> Iterator[Metric]:
        readings = self.readings
        for field, description in _READINGS.items():
            values = {key: getattr(reading, field) for key, reading in readings.items()}
            yield _by("key", f"key_{field}", description, values)

        shown_since = time.time() - self._alarm_series_ttl
        yield _times("last_alarm", "The time of the key's last alarm.", self.last_alarms, 2, shown_since)
        yield _times("last_page", "The time of the key's last page.", self.last_pages, 3, shown_since)
        yield _times(
            "open_page", "The time of the key's last page, until its fault ends.", self.open_pages, 3
        )
        yield from self._of_incidents()
        yield _by("key", "key_silent_seconds", "How long a key that is silent has been so.", self.silences)
        yield _by("partition", "lag_messages", "Input not yet handled.", self.lags)
        yield _by("partition", "committed_offset", "The input offset last committed.", self.committed_offsets)
        yield _by("partition", "partition_stalled_seconds", "Time with lag and no progress.", self.stalls)

    def _of_incidents(self) -> Iterator[Metric]:
        opened, bar, paged = self.fleet or (None, None, {})
        yield GaugeMetricFamily("chasm_page_budget_per_week", "The pages setting.", self.pages_a_week or None)
        yield GaugeMetricFamily("chasm_incidents_open", "Open incidents, paged or not.", opened)
        yield GaugeMetricFamily("chasm_incident_bar", "The rarity above which an incident pages.", bar)
        counts = {(name, incident.summary): incident.key_count for name, incident in paged.items()}
        yield _gauge("incident_keys", "Keys in an incident that has paged.", ["incident", "summary"], counts)
        closed = {name: 1 for name, incident in paged.items() if incident.is_closed}
        yield _by("incident", "incident_closed", "1 for a while after a paged incident has closed.", closed)


def _gauge(name: str, description: str, labels: list[str], values: Mapping[Any, float]) -> Metric:
    """Labels hold users' text, which must not act on the terminal of whoever reads /metrics."""
    family = GaugeMetricFamily(f"chasm_{name}", description, labels=labels)
    for texts, value in {tuple(map(printable, own)): value for own, value in values.items()}.items():
        if math.isfinite(value):
            family.add_metric(texts, value)
    return family


def _by(label: str, name: str, description: str, values: Mapping[Any, float]) -> Metric:
    return _gauge(name, description, [label], {(str(owner),): value for owner, value in values.items()})


def _times(
    name: str, description: str, alarms: Mapping[str, LastAlarm], labels: int, since: float = -math.inf
) -> Metric:
    return _gauge(
        f"key_{name}_timestamp_seconds",
        f"{description} An empty key stands for those beyond max_alarm_series.",
        ["key", "kind", "channel"][:labels],
        {(key, its.kind, its.channel)[:labels]: its.time for key, its in alarms.items() if its.time > since},
    )
