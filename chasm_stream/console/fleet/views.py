"""The console's lists: what is wrong now, incidents, alarms, and what a search finds."""

from collections.abc import Callable
from typing import Any

from flask import request

from chasm_stream.console import pages
from chasm_stream.console.fleet.lists import one_page
from chasm_stream.console.fleet.overview import SPANS, overview
from chasm_stream.console.index import newest_first
from chasm_stream.console.lookup import ID_OR_ITS_START
from chasm_stream.console.watch import Watch

_MOST_KEYS, _MOST_INCIDENTS = 30, 8


def frame(watch: Watch) -> dict[str, Any]:
    """What every page is given. Links are relative, so that a proxy may serve the console under any path."""
    return {
        "root": "../" * (request.path.count("/") - 1) or "./",
        "topic": watch.inspection.settings.connection.input_topic,
        "doubts": watch.doubts(),
        "remarks": watch.remarks(),
        "faults": watch.faults(),
        "status_of": watch.status_of,
    }


def front_page(watch: Watch) -> str:
    entries, text = watch.alarms.entries(), request.args.get("q", "").strip()
    values: dict[str, Any] = {"q": text, "most": _MOST_INCIDENTS, "key_count": len(watch.keys)}
    incidents = watch.incidents.latest_first()
    if text:
        matches, id_start = _matcher(text), text.lower() if ID_OR_ITS_START.fullmatch(text.lower()) else ()
        keys = {*watch.keys.matching(matches), *filter(matches, {entry.key for entry in entries})}
        entries = [entry for entry in entries if entry.key in keys or entry.id.startswith(id_start)]
        values |= {
            "keys": sorted(keys, key=lambda name: (name != text, name))[:_MOST_KEYS],
            "key_count": len(keys),
            "keys_overflowed": watch.keys.overflowed,
            "incidents": [
                its
                for its in incidents
                if its.id.startswith(id_start) or any(map(matches, (*its.ongoing_keys, *its.keys)))
            ],
        }
    else:
        still_open = [its for its in incidents if watch.status_of(its) == "open"]
        values |= {
            "incidents": sorted(still_open, key=lambda its: (not its.paged, its.ongoing == 0, -its.rarity)),
            "ongoing": [] if still_open else watch.faults().ongoing(),
            "last_input": watch.keys.last_input,
            "overview": overview(watch.faults(), request.args.get("span")),
            "spans": SPANS,
        }
    paged = [entry for entry in entries if entry.is_page]
    tab = "all" if "all" in request.args else "ongoing" if "ongoing" in request.args and not text else "pages"
    listed = (
        watch.faults().ongoing() if tab == "ongoing" else newest_first(entries if tab == "all" else paged)
    )
    values |= {"page_count": len(paged), "alarm_count": len(entries), "dropped": watch.alarms.dropped}
    shown, paging = one_page(listed)
    return pages.page("recent.html", entries=shown, paging=paging, tab=tab, **values, **frame(watch))


def incident_list(watch: Watch) -> str:
    held, only_open = watch.incidents.latest_first(), "open" in request.args
    still_open = [its for its in held if watch.status_of(its) == "open"]
    shown, paging = one_page(still_open if only_open else held)
    values = {"count": len(held), "open_count": len(still_open), "dropped": watch.incidents.dropped}
    budget = watch.inspection.settings.incidents.pages
    return pages.page(
        "incidents.html",
        incidents=shown,
        paging=paging,
        only_open=only_open,
        budget=budget,
        **values,
        **frame(watch),
    )


def _matcher(text: str) -> Callable[[str], bool]:
    """Part of a name, in any case. A `*` stands for anything, as in an incident's sentence."""
    parts = [part for part in text.casefold().split("*") if part]

    def matches(name: str) -> bool:
        rest = name.casefold()
        for part in parts:
            _, found, rest = rest.partition(part)
            if not found:
                return False
        return True

    return matches
