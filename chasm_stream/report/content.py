"""What the page is given to draw, within a budget that keeps it quick however large the file was."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from chasm_stream.feeds.keys import key_text
from chasm_stream.report.recorder import Recorder, Stretch
from chasm_stream.report.view import View
from chasm_stream.streams.backtest import Backtest

_MOST_KEYS, _MOST_CHANNELS, _MOST_INCIDENTS = 2000, 12, 500
_VALUES_IN_ALL, _FEWEST_POINTS, _MOST_POINTS = 1_200_000, 50, 8000
_MOST_CLOSE_UPS, _CLOSE_UP_POINTS, _CLOSE_UP_MARGIN = 200, 500, 150


@dataclass
class _Key:
    name: str
    observations: int
    channel_names: list[str]
    drawn: list[int]  # the channels that get a panel
    columns: list[int]
    views: list[View]  # the whole, then close-ups of alarms


def page_content(backtest: Backtest, recorder: Recorder) -> dict[str, Any]:
    pages, alarms = recorder.page_counts, recorder.alarm_counts
    most_pages_first = sorted(backtest.slots.items(), key=lambda item: (-pages[item[1]], -alarms[item[1]]))
    shares: dict[int, Counter[int]] = defaultdict(Counter)
    for slot, alarm in recorder.alarms:
        shares[slot].update({channel["index"]: channel["share"] for channel in alarm["channels"]})
    keys = {
        slot: _key(key, backtest.streams.describe(slot), shares[slot], len(recorder.charts))
        for key, slot in most_pages_first[:_MOST_KEYS]
    }
    _plan_views(keys, recorder)
    for stretch in recorder.stretches():
        if key := keys.get(stretch.slot):
            for view in key.views:
                view.add(_widened(stretch, len(key.channel_names), 2 * len(recorder.charts)))
    places = {slot: place for place, slot in enumerate(keys)}
    return {
        "totals": {
            "keys": len(backtest.slots),
            "observations": backtest.observations,
            "alarms": alarms.total(),
            "pages": pages.total(),
        },
        "charts": recorder.charts,
        "d2IsRescaled": recorder.d2_is_rescaled,
        "keys": [
            {
                "name": key.name,
                "alarms": alarms[slot],
                "pages": pages[slot],
                "dimension": len(key.channel_names),
                "channels": [key.channel_names[channel] for channel in key.drawn],
                "views": [view.encoded() for view in key.views],
            }
            for slot, key in keys.items()
        ],
        "alarms": [{**alarm, "place": places.get(slot)} for slot, alarm in recorder.alarms],
    }


def incident_content(budget: str | None, incidents: list[dict[str, Any]]) -> dict[str, Any]:
    """Those that paged come first."""
    kept = sorted(incidents, key=lambda its: (not its["paged"], -its["rarity"]))[:_MOST_INCIDENTS]
    shown = ("paged", "opened", "closed", "key_count", "summary")
    return {
        "budget": budget,
        "total": len(incidents),
        "paged": sum(incident["paged"] for incident in incidents),
        "listed": [
            {"alarm": incident["alarms"][0], **{name: incident[name] for name in shown}}
            for incident in sorted(kept, key=lambda its: (not its["paged"], its["opened"]))
        ],
    }


def channel_names(description: dict[str, Any]) -> list[str]:
    return description["channels"] or [f"x{channel}" for channel in range(description["dim"])]


def most_involved(shares: list[float]) -> list[int]:
    """The channels that get a panel, the largest share first."""
    return sorted(range(len(shares)), key=lambda channel: -shares[channel])[:_MOST_CHANNELS]


def _widened(stretch: Stretch, channels: int, lines: int) -> Stretch:
    """It may be from before its key had all its channels."""
    had = stretch.series.shape[1] - lines
    if had == channels:
        return stretch
    return stretch._replace(series=np.insert(stretch.series, [had] * (channels - had), np.nan, axis=1))


def _key(key: bytes, description: dict[str, Any], shares: Counter[int], charts: int) -> _Key:
    dim, names = description["dim"], channel_names(description)
    drawn = sorted(most_involved([shares[channel] for channel in range(dim)]))
    columns = [*drawn, *range(dim, dim + 2 * charts)]
    return _Key(key_text(key), description["observations"], names, drawn, columns, [])


def _plan_views(keys: dict[int, _Key], recorder: Recorder) -> None:
    series = sum(len(key.columns) + 2 for key in keys.values())
    points = min(max(_VALUES_IN_ALL // series, _FEWEST_POINTS), _MOST_POINTS)
    for key in keys.values():
        key.views.append(View(0, key.observations, key.columns, points))
    coarse = [(keys[s], alarm) for s, alarm in recorder.alarms if s in keys and keys[s].views[0].stride > 1]
    coarse.sort(key=lambda found: found[1]["severity"] != "critical")
    for key, alarm in coarse[:_MOST_CLOSE_UPS]:
        start = max(alarm["start"]["index"] - _CLOSE_UP_MARGIN, 0)
        stop = min(alarm["index"] + _CLOSE_UP_MARGIN, key.observations)
        key.views.append(View(start, stop, key.columns, _CLOSE_UP_POINTS))
