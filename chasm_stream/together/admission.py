"""Finds each event's member, admits new members and channels, and refuses what is past a limit."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Events, Flags, Ints, Layout, names_of
from chasm_stream.feeds.groups import MOST_SIBLINGS, Groups
from chasm_stream.feeds.reasons import Reject
from chasm_stream.feeds.rules import Matcher
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.together.members import NO_GROUP, Members

MOST_CHANNELS = 256
"""All members together may have this many channels."""

_TOO_WIDE = f"siblings and baskets' members may have {MOST_CHANNELS} channels between them; set `fields`"
_UNKNOWN = -1


class Admission:
    def __init__(self, feed: FeedSettings, members: Members) -> None:
        self._members, self._groups, self._matcher = members, Groups(feed), Matcher(feed.rules)
        self._fills = np.array([its.fill != "none" for its in feed.under_each_rule()])

    def pieces(self, events: Events, rejects: list[Reject]) -> Iterator[Ints]:
        """Cuts the batch where a channel is first seen, and adds it. So no result depends on what follows."""
        members, start, is_used = self._members, 0, np.ones(len(events), np.bool_)
        known = set(members.names)
        for first in np.sort(np.unique(events.layout_ids, return_index=True)[1]).tolist():
            number = events.layout_ids[first]
            names = names_of(events.layouts[number])
            if len(known.union(names)) > MOST_CHANNELS:
                is_used &= events.layout_ids != number
                positions = events.positions[events.layout_ids == number].tolist()
                rejects += [Reject(position, "too_many_channels", _TOO_WIDE) for position in positions]
            elif not known.issuperset(names):
                yield start + np.flatnonzero(is_used[start:first])
                members.add_channels(names)
                start, known = first, set(members.names)
        yield start + np.flatnonzero(is_used[start:])

    def numbers_of(self, events: Events, rejects: list[Reject]) -> Ints:
        """Return each event's member number, which is negative if its group is full."""
        members, keys = self._members, events.keys
        numbers = np.fromiter(map(members.numbers.get, keys, repeat(_UNKNOWN)), np.int64, len(keys))
        if not len(unknown := np.flatnonzero(numbers == _UNKNOWN).tolist()):
            return numbers
        sizes = members.group_sizes()
        admitted: dict[bytes, Layout] = {}
        for i in unknown:
            if keys[i] in admitted:
                continue
            group = members.group_number(pattern := self._groups.siblings_of(keys[i]))
            if group != NO_GROUP and sizes[group] >= MOST_SIBLINGS:
                detail = (
                    f"more than {MOST_SIBLINGS:,} keys match siblings {quoted(pattern)}; make several groups"
                )
                rejects.append(Reject(events.positions.item(i), "bad_key", detail))
            else:
                sizes[group] += 1
                admitted[keys[i]] = events.layout(i)
        new = members.add(list(admitted))
        members.identities["is_array"][new] = [isinstance(layout, int) for layout in admitted.values()]
        self.place(new)
        numbers[unknown] = [members.numbers.get(keys[i], _UNKNOWN) for i in unknown]
        return numbers

    def place(self, numbers: Ints) -> Flags:
        """Give these members their rules and groups by the settings, and return whose group changed."""
        members = self._members
        keys = list(map(members.keys.__getitem__, numbers.tolist()))
        before = members.identities["group"][numbers]
        members.identities["rule"][numbers] = rules = self._matcher.numbers_of(keys)
        members.identities["group"][numbers] = [
            members.group_number(self._groups.siblings_of(key)) for key in keys
        ]
        members.progress["is_filled"][numbers] = self._fills[rules]
        has_moved: Flags = members.identities["group"][numbers] != before
        return has_moved
