"""What a page's scripts are given to draw one key."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from chasm_stream.feeds.groups import REFERENCE_SUFFIXES
from chasm_stream.report.recorder import Channel, Series, Stretch
from chasm_stream.report.view import View

MOST_PANELS = 12
_NOTABLE_SHARE = 0.05


def involved(alarms: Iterable[Mapping[str, Any]]) -> list[str]:
    """The channels that these alarms are about, in their order."""
    notable = (
        channel["name"]
        for alarm in alarms
        for rank, channel in enumerate(alarm["channels"][:MOST_PANELS])
        if not rank or channel["share"] >= _NOTABLE_SHARE
    )
    return list(dict.fromkeys(notable))


class Drawing:
    """The `wanted` channels come first, and others fill the panels that are left."""

    def __init__(
        self, channels: Mapping[str, Channel], wanted: Sequence[str], charts: Sequence[str] = ()
    ) -> None:
        self._channels = channels
        first = [name for name in wanted if name in channels]
        self._watched = list(dict.fromkeys([*first, *channels]))[: max(len(first), MOST_PANELS)]
        self._drivers = {
            name: [its for its in channels[name].drivers if not its.endswith(REFERENCE_SUFFIXES[1:])]
            for name in self._watched
        }
        self._names = list(
            dict.fromkeys([*self._watched, *(d for its in self._drivers.values() for d in its)])
        )
        self.series: list[Series] = [
            *(("reading", name) for name in self._names),
            *((edge, name) for name in self._watched if self._drivers[name] for edge in ("low", "high")),
            *((line, chart) for chart in charts for line in ("statistic", "threshold")),
        ]
        self._charts = charts
        self.views: list[View] = []
        self._sample: View | None = None

    def add_view(self, start: int, stop: int, most_points: int) -> None:
        """The first is the whole. A channel is drawn against its driver from single observations of it."""
        self.views.append(view := View(start, stop, self.series, most_points))
        if len(self.views) == 1 and view.stride > 1 and any(self._drivers.values()):
            self._sample = View(start, stop, self.series, most_points, is_sample=True)

    def add(self, stretch: Stretch) -> None:
        for view in filter(None, [*self.views, self._sample]):
            view.add(stretch)

    def content(self) -> dict[str, Any]:
        """Series are given by their numbers. A channel's readings have the number of its place."""
        numbers = {series: number for number, series in enumerate(self.series)}
        return {
            "dimension": len(self._channels),
            "channels": self._names,
            "watched": [
                {
                    "band": numbers.get(("low", name)),
                    "drivers": [numbers["reading", driver] for driver in self._drivers[name]],
                    "limits": self._channels[name].limits,
                }
                for name in self._watched
            ],
            "charts": [(chart, numbers["statistic", chart]) for chart in self._charts],
            "views": [view.encoded() for view in self.views],
            "sample": self._sample and self._sample.encoded(),
        }
