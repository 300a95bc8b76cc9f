"""A file's alarms through the same grouping as a deployment's."""

from collections.abc import Iterable, Iterator

from chasm_stream.incidents.grouping import Grouping, Record
from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.ordering import Backlog


def group(notices: Iterable[Notice], pages_a_second: float, until: int | None = None) -> Iterator[Record]:
    """Every record that the notices give by the time `until`. Only each key's own must be in order."""
    backlog, grouping = Backlog(), Grouping(pages_a_second)
    for notice in notices:
        backlog.add(notice)
    for moment in backlog.moments():
        yield from grouping.take([notice for notice, _ in moment])
    if until is not None:
        yield from grouping.advance(until)
    yield from grouping.flush()


def last_states(records: Iterable[Record]) -> list[Record]:
    """Each incident once, in the order in which they were first written."""
    return list({record["id"]: record for record in records}.values())
