"""Turns members' rows into their keys' events, with the siblings' reference beside each channel."""

import numpy as np

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events, Flags, Floats, Ints, Layout
from chasm_stream.feeds.expressions import Derivation
from chasm_stream.feeds.groups import reference_names
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.matching import split_by
from chasm_stream.together.members import NO_GROUP, Members
from chasm_stream.together.rows import Rows, alike, events_of, round_starts
from chasm_stream.together.siblings import LEVEL, PRICE, UNSTATED, Rounds, references_of

_KINDS = {"auto": UNSTATED, "none": LEVEL, "diff": UNSTATED, "log-return": PRICE}


class Comparer:
    def __init__(self, feed: FeedSettings, detector: DetectorSettings, members: Members) -> None:
        self._members = members
        self._derives = [its.derive for its in feed.under_each_rule()]
        self._transforms = [
            its.transform for its in (*(rule.over(detector) for rule in feed.rules), detector)
        ]
        self._derivations: dict[tuple[int, tuple[str, ...]], Derivation] = {}

    def note_channels(self) -> None:
        """Make room for the channels that the members have now, and those that are derived from them."""
        for rule in range(len(self._derives)):
            self._members.compared_columns(self._derivation(rule, tuple(self._members.names)).columns)

    def events_of(self, rows: Rows, serials: Ints, is_timely: Flags) -> Events:
        """An event for each row, in their order. Those that aren't timely get no reference."""
        members, identities = self._members, self._members.identities[rows.members]
        is_sibling, has = identities["group"] != NO_GROUP, members.since[rows.members] <= serials[:, None]
        references = self._references(rows, serials, np.flatnonzero(is_sibling & is_timely))
        sorts = alike(np.column_stack([identities["rule"], is_sibling, identities["is_array"], has]))
        parts = []
        for same in sorts:
            its, columns = rows.take(same), np.flatnonzero(has[same[0]])
            names, values = tuple(members.names[c] for c in columns.tolist()), its.values[:, columns]
            layout: Layout = len(names) if identities["is_array"][same[0]] else names
            if is_sibling[same[0]]:
                compared = self._derivation(identities["rule"].item(same[0]), names).columns
                layout = names + tuple(each for name in compared for each in reference_names(name))
                beside = references[same][:, members.compared_columns(compared)]
                values = np.column_stack([values, beside.reshape(len(same), -1)])
            keys = list(map(members.keys.__getitem__, its.members.tolist()))
            parts.append(events_of(keys, its.starts, its.positions, layout, values))
        return parts[0] if len(parts) == 1 else Events.joined(parts).take(np.argsort(np.concatenate(sorts)))

    def _references(self, rows: Rows, serials: Ints, chosen: Ints) -> Floats:
        members = self._members
        ranks, groups = members.identities["rank"][rows.members], members.identities["group"][rows.members]
        order = chosen[np.lexsort((ranks[chosen], groups[chosen], rows.starts[chosen], serials[chosen]))]
        bounds = np.append(
            np.flatnonzero(round_starts(serials[order], rows.starts[order], groups[order])), len(order)
        )
        rounds = Rounds(bounds, groups[order], rows.members[order], self._compared_values(rows.take(order)))
        found = references_of(rounds, members.standings, members.groups, self._kinds())
        references = np.full((len(serials), *found.shape[1:]), np.nan)
        references[order] = found
        return references

    def _compared_values(self, rows: Rows) -> Floats:
        """A value that a quiet channel has only kept says nothing about this interval."""
        members, fresh = self._members, np.where(rows.is_stale, np.nan, rows.values)
        values = np.full((len(fresh), len(members.compared)), np.nan)
        rules = members.identities["rule"][rows.members]
        for same in split_by(rules):
            derivation = self._derivation(rules.item(same[0]), tuple(members.names))
            extended = derivation.extend(fresh[same])[:, list(derivation.columns.values())]
            values[same[:, None], members.compared_columns(derivation.columns)] = extended
        return values

    def _kinds(self) -> Ints:
        """What `transform` says of each group's channels, by the rule of its first member."""
        members = self._members
        kinds = np.full(members.groups.shape, UNSTATED, np.int64)
        groups, firsts = np.unique(members.identities["group"], return_index=True)
        for group, rule in zip(groups.tolist(), members.identities["rule"][firsts].tolist(), strict=True):
            transforms = self._transforms[rule]
            if group != NO_GROUP and len(transforms) == 1:
                kinds[group] = _KINDS[transforms[0]]
            elif group != NO_GROUP:
                names = self._derivation(rule, tuple(members.names)).columns
                for column, transform in zip(members.compared_columns(names), transforms, strict=False):
                    kinds[group, column] = _KINDS[transform]
        return kinds

    def _derivation(self, rule: int, names: tuple[str, ...]) -> Derivation:
        if (rule, names) not in self._derivations:
            self._derivations[rule, names] = Derivation(self._derives[rule], names)
        return self._derivations[rule, names]
