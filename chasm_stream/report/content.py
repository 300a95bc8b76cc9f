"""What the page is given to draw, within a budget that keeps it quick however large the file was."""

from collections import defaultdict
from typing import Any

from chasm_stream.feeds.groups import Groups
from chasm_stream.feeds.keys import key_text
from chasm_stream.report.drawing import MOST_PANELS, Drawing, involved
from chasm_stream.report.recorder import Recorder
from chasm_stream.streams.backtest import Backtest

_MOST_KEYS, _MOST_INCIDENTS = 2000, 500
_VALUES_IN_ALL, _FEWEST_POINTS, _MOST_POINTS = 1_200_000, 50, 8000
_MOST_CLOSE_UPS, _CLOSE_UP_POINTS, _CLOSE_UP_MARGIN = 200, 500, 150

Record = dict[str, Any]


def page_content(backtest: Backtest, recorder: Recorder) -> dict[str, Any]:
    pages, alarms, groups = recorder.page_counts, recorder.alarm_counts, Groups(backtest.feed)
    most_pages_first = sorted(backtest.slots.items(), key=lambda item: (-pages[item[1]], -alarms[item[1]]))
    names = {slot: key for key, slot in most_pages_first[:_MOST_KEYS]}
    by_id = {alarm["id"]: alarm for _, alarm in recorder.alarms}
    zooms = {name: _zoom(alarm, by_id) for name, alarm in by_id.items()}
    drawings = _drawings(list(names), recorder, zooms)
    for slot, stretch in recorder.stretches():
        if drawing := drawings.get(slot):
            drawing.add(stretch)
    places = {slot: place for place, slot in enumerate(names)}
    return {
        "totals": {
            "keys": len(backtest.slots),
            "observations": backtest.observations,
            "alarms": alarms.total(),
            "pages": pages.total(),
        },
        "d2IsRescaled": recorder.d2_is_rescaled,
        "keys": [
            {"name": key_text(key), "alarms": alarms[slot], "pages": pages[slot]}
            | {"group": groups.siblings_of(key), "isBasket": groups.is_basket(key)}
            | drawings[slot].content()
            for slot, key in names.items()
        ],
        "alarms": [
            alarm | {"place": places.get(slot), "zoom": zooms[alarm["id"]]} for slot, alarm in recorder.alarms
        ],
    }


def incident_content(budget: str | None, incidents: list[Record]) -> dict[str, Any]:
    """Incidents that paged come first."""
    kept = sorted(incidents, key=lambda its: (not its["paged"], -its["rarity"]))[:_MOST_INCIDENTS]
    shown = ("paged", "opened", "closed", "keys", "key_count", "alarms", "outcomes", "summary")
    return {
        "budget": budget,
        "total": len(incidents),
        "paged": sum(incident["paged"] for incident in incidents),
        "listed": [
            {name: incident[name] for name in shown}
            for incident in sorted(kept, key=lambda its: (not its["paged"], its["opened"]))
        ],
    }


def _zoom(alarm: Record, by_id: dict[str, Record]) -> tuple[int, int]:
    """The alarm's change, with at least as long before it to show what the key did until then."""
    earlier = (by_id.get(alarm.get(link) or "") for link in ("ends", "follows"))
    starts = [its["start"] for its in (alarm, *earlier) if its]
    start = min(its["index"] for its in starts)
    # A start that is only a bound may lie long after the change.
    reach = max(alarm["index"] - start, _CLOSE_UP_MARGIN) * (
        8 if any(its["or_earlier"] for its in starts) else 1
    )
    return max(start - reach, 0), alarm["index"] + max(reach // 4, _CLOSE_UP_MARGIN)


def _drawings(slots: list[int], recorder: Recorder, zooms: dict[str, tuple[int, int]]) -> dict[int, Drawing]:
    """Each has a view of the whole key, and close-ups of as many alarms as there is room for."""
    pages_first = sorted(recorder.alarms, key=lambda found: found[1]["severity"] != "critical")
    alarms_of, drawings = defaultdict(list), {}
    for slot, alarm in pages_first:
        alarms_of[slot].append(alarm)
    for slot in slots:
        channels = recorder.channels.get(slot, {})
        wanted = involved(alarms_of[slot]) if len(channels) > MOST_PANELS else []
        drawings[slot] = Drawing(channels, wanted, recorder.charts)
    series = sum(len(drawing.series) + 2 for drawing in drawings.values())
    points = min(max(_VALUES_IN_ALL // max(series, 1), _FEWEST_POINTS), _MOST_POINTS)
    for slot, drawing in drawings.items():
        drawing.add_view(0, recorder.observations.item(slot) if slot in recorder.channels else 0, points)
    coarse = [
        (drawings[s], its) for s, its in pages_first if s in drawings and drawings[s].views[0].stride > 1
    ]
    for drawing, alarm in coarse[:_MOST_CLOSE_UPS]:
        first, last = zooms[alarm["id"]]
        drawing.add_view(first, min(last + 1, drawing.views[0].stop), _CLOSE_UP_POINTS)
    return drawings
