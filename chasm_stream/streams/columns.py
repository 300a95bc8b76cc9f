"""From a key's channels to the columns of its detector: `derive`, `watch`, `given` and `limits`, by name."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from chasm_stream.checksum import crc32
from chasm_stream.detector.columns.meaning import Meaning
from chasm_stream.detector.relations.roles import Roles, roles_of
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Floats, Layout, names_of, width_of
from chasm_stream.feeds.expressions import Derivation, Step, extend, in_order, inputs_of
from chasm_stream.feeds.groups import REFERENCE_SUFFIXES, reference_names
from chasm_stream.feeds.settings import FeedSettings

_ABSENT = -1


class Plan(NamedTuple):
    """What the keys of one bank have in common. It goes by position, so their channels' names may differ."""

    width: int  # of a key's vectors
    programs: tuple[tuple[Step, ...], ...]
    picks: tuple[int, ...] | None  # among those and the derived columns; None takes the vectors as they are
    roles: Roles

    @property
    def dim(self) -> int:
        return (self.width if self.picks is None else len(self.picks)) - self.roles.drivers

    def rows_of(self, vectors: Floats) -> Floats:
        """Return the bank's rows, which hold the detector's columns and then the drivers."""
        if self.picks is None:
            return vectors
        rows = extend(vectors, self.programs).take(self.picks, axis=1)
        if self.picks[0] == _ABSENT:
            rows[:, 0] = np.nan
        return rows


class Columns(NamedTuple):
    plan: Plan
    names: tuple[str, ...] | None  # of the bank's columns; None for those of a plain array
    meaning: Meaning | None  # None if the detector just watches the key's channels


def columns_of(layout: Layout, feed: FeedSettings, detector: DetectorSettings) -> Columns:
    """A setting applies to a key only if the key has all the channels that it names."""
    width, named = width_of(layout), None if isinstance(layout, int) else layout
    if not (any(named_in(feed, detector)) or detector.direction or detector.min_change or _compared(layout)):
        return Columns(Plan(width, (), None, Roles()), named, None)
    derivation, compared = Derivation(feed.derive, names_of(layout)), _compared(layout)
    hidden = {name for channel in compared for name in reference_names(channel)}
    channels = [name for name in derivation.columns if name not in hidden]
    given = {name: its for name, its in detector.given.items() if {name, *its} <= set(channels)}
    only_drivers = {driver for its in given.values() for driver in its} - given.keys()
    watched = [name for name in channels if (name in feed.watch if feed.watch else name not in only_drivers)]
    references = {
        name: reference_names(name)
        for name in (watched if feed.siblings else ())
        if name in compared and len(given.get(name, ())) < 2
    }
    lacking = {*given, *detector.limits}.difference(watched)
    unwatched = [name for name in channels if name in lacking]
    # A key that has none of the watched channels waits for one, with a column that is always missing.
    judged = [*watched, *unwatched] or [feed.watch[0]]
    others = [name for its in (*given.values(), *references.values()) for name in its]
    names = tuple(dict.fromkeys([*judged, *others]))
    roles = roles_of(names, len(judged), detector, given, references, unwatched)
    picks = tuple(derivation.columns.get(name, _ABSENT) for name in names)
    is_plain = picks == tuple(range(width))
    plan = Plan(width, () if is_plain else derivation.programs, None if is_plain else picks, roles)
    if is_plain and not roles.are_set:
        return Columns(plan, named, None)
    return Columns(plan, names, _meaning(names, plan, derivation, names_of(layout)))


def named_in(feed: FeedSettings, detector: DetectorSettings) -> Iterator[tuple[str, str]]:
    """Each channel that a setting names, after the setting."""
    yield from (("derive", name) for each in in_order(feed.derive) for name in inputs_of(feed.derive[each]))
    yield from (("watch", name) for name in feed.watch)
    yield from detector.named_channels()


def _compared(layout: Layout) -> set[str]:
    """The channels that come with their siblings' readings."""
    if isinstance(layout, int):
        return set()
    suffix, names = REFERENCE_SUFFIXES[0], set(layout)
    channels = [name.removesuffix(suffix) for name in layout if name.endswith(suffix)]
    return {name for name in channels if names.issuperset(reference_names(name))}


def _meaning(
    names: tuple[str, ...], plan: Plan, derivation: Derivation, channels: Collection[str]
) -> Meaning:
    """A derived channel has a digest of its expression, so that it starts anew when that is changed."""
    digests = [crc32(name.encode()) for name in channels]
    for program in derivation.programs:
        steps = [digests[int(what)] if does == "channel" else what for does, what in program]
        digests.append(crc32(repr(steps).encode()))
    sources = [digests[derivation.columns[name]] if name in derivation.names else 0 for name in names]
    return Meaning.of(names, sources, plan.roles)
