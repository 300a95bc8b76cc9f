"""A grouping as small named parts, so that a commit holds only those that have changed."""

from collections.abc import Iterator, Mapping
from typing import Any

from chasm_stream.incidents.coincidence import Coincidence
from chasm_stream.incidents.damping import Ended, Flaps
from chasm_stream.incidents.grouping import Fault, Grouping
from chasm_stream.incidents.incident import Incident
from chasm_stream.incidents.notice import Notice

Part = tuple[str, Any]
"""A name, and a value that orjson can write; None for a part that is gone."""


def changed_parts(grouping: Grouping) -> Iterator[Part]:
    for name, incident in grouping.incidents.take_changes():
        yield f"incident/{name}", incident
    for name, past in grouping.budget.history.take_changes():
        yield f"past/{name}", past
    for key, fault in grouping.faults.take_changes():
        yield f"fault/{key}", fault and (fault.incident_ids, fault.rarity, [*fault.page], [*fault.flaps])
    for key, ended in grouping.damping.ended.take_changes():
        yield f"ended/{key}", ended and tuple(ended)
    age = (grouping.last_time or 0) - (grouping.first_time or 0)
    yield "fleet", [age, grouping.last_time, grouping.unwritten, grouping.coincidence]


def restored(parts: Mapping[str, Any], pages_a_second: float) -> Grouping:
    """Parts of other names are passed over."""
    grouping = Grouping(pages_a_second)
    for whole_name, value in parts.items():
        sort, _, name = whole_name.partition("/")
        if sort == "incident":
            grouping.incidents.items[name] = _incident(dict(value))
        elif sort == "past":
            grouping.budget.history.items[name] = tuple(value)
        elif sort == "fault":
            grouping.faults.items[name] = _fault(name, *value)
        elif sort == "ended":
            grouping.damping.ended.items[name] = Ended(*value)
        elif sort == "fleet":
            age, grouping.last_time, grouping.unwritten, coincidence = value
            grouping.first_time = None if grouping.last_time is None else grouping.last_time - int(age)
            grouping.coincidence = Coincidence(**coincidence)
    grouping.restored()
    return grouping


def _incident(fields: dict[str, Any]) -> Incident:
    if "paged" in fields:  # State format 3.
        fields["is_admitted"], _ = fields.pop("paged"), fields.pop("ongoing")
    return Incident(**fields)


def _fault(key: str, incident_ids: Any, rarity: float, page: Any, flaps: Any = ()) -> Fault:
    if isinstance(page, str):  # State format 3 has one incident's id, and only the id of the page.
        return Fault((incident_ids,), rarity, Notice(0, key, 0, "page", rarity, page))
    return Fault(tuple(incident_ids), rarity, Notice(*page), Flaps(*flaps))
