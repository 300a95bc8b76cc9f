"""A grouping as small named parts, so that a commit holds only those that have changed."""

from collections.abc import Iterator, Mapping
from typing import Any

from chasm_stream.incidents.coincidence import Coincidence
from chasm_stream.incidents.grouping import Fault, Grouping
from chasm_stream.incidents.incident import Incident

Part = tuple[str, Any]
"""A name, and a value that orjson can write; None for a part that is gone."""


def changed_parts(grouping: Grouping) -> Iterator[Part]:
    for name, incident in grouping.incidents.take_changes():
        yield f"incident/{name}", incident
    for name, past in grouping.budget.history.take_changes():
        yield f"past/{name}", past
    for key, fault in grouping.faults.take_changes():
        yield f"fault/{key}", fault and tuple(fault)
    yield "fleet", [grouping.clock, grouping.last_time, grouping.unwritten, grouping.coincidence]


def restored(parts: Mapping[str, Any], pages_a_second: float) -> Grouping:
    """Parts of other names are passed over."""
    grouping = Grouping(pages_a_second)
    for whole_name, value in parts.items():
        sort, _, name = whole_name.partition("/")
        if sort == "incident":
            grouping.incidents.items[name] = Incident(**value)
        elif sort == "past":
            grouping.budget.history.items[name] = tuple(value)
        elif sort == "fault":
            grouping.faults.items[name] = Fault(*value)
        elif sort == "fleet":
            grouping.clock, grouping.last_time, grouping.unwritten, coincidence = value
            grouping.coincidence = Coincidence(**coincidence)
    grouping.restored()
    return grouping
