"""The console's lists: what is wrong now, incidents, alarms, and what a search finds."""

import fnmatch
import glob
import math
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, TypeVar
from urllib.parse import urlencode

from flask import request

from chasm_stream.console import pages
from chasm_stream.console.alarm import ID_OR_ITS_START
from chasm_stream.console.fleet.incident import Incident
from chasm_stream.console.fleet.overview import SPANS, overview
from chasm_stream.console.watch import Watch

Item = TypeVar("Item")

ROWS = 50


def render(watch: Watch, name: str, content: dict[str, Any] | None = None, **values: Any) -> str:
    """Links are relative, so that a proxy may serve the console under any path."""
    values |= {"watch": watch, "doubts": watch.doubts(), "faults": watch.faults()}
    return pages.page(name, "../" * (request.path.count("/") - 1) or "./", content, **values)


def one_page(
    items: Sequence[Item], size: int = ROWS, labels: tuple[str, str] = ("Newer", "Older")
) -> tuple[Sequence[Item], dict[str, str]]:
    """The requested part of a list, and links to its neighbours."""
    last = max(math.ceil(len(items) / size), 1)
    number = min(max(request.args.get("page", 1, type=int), 1), last)
    links = {
        label: f"?{urlencode({**request.args.to_dict(), 'page': target})}"
        for label, target in zip(labels, (number - 1, number + 1), strict=True)
        if 1 <= target <= last
    }
    return items[(number - 1) * size : number * size], links


def front_page(watch: Watch) -> str:
    faults, text = watch.faults(), request.args.get("q", "").strip()
    alarms, (incidents, still_open) = faults.alarms, _incidents(watch)
    if text:
        matches, id_start = _matcher(text), text.lower() if ID_OR_ITS_START.fullmatch(text.lower()) else ()
        keys = set(filter(matches, {*watch.keys.places, *(alarm.key for alarm in alarms)}))
        alarms = [alarm for alarm in alarms if alarm.key in keys or alarm.id.startswith(id_start)]
        incidents = [
            i for i in incidents if i.id.startswith(id_start) or any(map(matches, i.ongoing_keys + i.keys))
        ]
        values: dict[str, Any] = {"keys": sorted(keys, key=lambda name: (name != text, name))}
    else:
        incidents = sorted(still_open, key=lambda its: (not its.paged, its.ongoing == 0, -its.rarity))
        values = {"overview": overview(faults, request.args.get("span")), "spans": SPANS}
    lists = {"pages": [alarm for alarm in alarms if alarm.is_page], "all": alarms}
    tab = "all" if "all" in request.args else "ongoing" if "ongoing" in request.args and not text else "pages"
    shown, paging = one_page(faults.ongoing() if tab == "ongoing" else lists[tab])
    values |= {"q": text, "incidents": incidents, "lists": lists, "tab": tab}
    return render(watch, "recent.html", shown=shown, paging=paging, **values)


def incident_list(watch: Watch) -> str:
    (held, still_open), only_open = _incidents(watch), "open" in request.args
    shown, paging = one_page(still_open if only_open else held)
    values = {"count": len(held), "open_count": len(still_open), "only_open": only_open}
    return render(watch, "incidents.html", None, incidents=shown, paging=paging, **values)


def _incidents(watch: Watch) -> tuple[list[Incident], list[Incident]]:
    """All incidents and the open ones, the latest to open first."""
    held = sorted(watch.incidents.newest_first(), key=attrgetter("opened"), reverse=True)
    return held, [its for its in held if watch.keys.status_of(its) == "open"]


def _matcher(text: str) -> Callable[[str], bool]:
    """Match part of a name, in any case. A `*` stands for anything, as in an incident's summary."""
    # Only `*` is special, since names can hold the other characters of shell patterns.
    parts = map(glob.escape, text.casefold().split("*"))
    pattern = re.compile(fnmatch.translate(f"*{'*'.join(parts)}*"))
    return lambda name: bool(pattern.match(name.casefold()))
