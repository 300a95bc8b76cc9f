"""All members whose intervals have one length. Each one's row waits for the others'."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events, Flags, Floats, Ints, names_of
from chasm_stream.feeds.groups import MOST_SIBLINGS, Groups
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.streams.matching import split_by
from chasm_stream.streams.results import Applied
from chasm_stream.streams.snapshot import mapping_digest
from chasm_stream.streams.timing.observing import observe
from chasm_stream.streams.timing.repeated_hour import placed
from chasm_stream.streams.timing.resampling import Rules
from chasm_stream.streams.timing.watermark import Watermark
from chasm_stream.together.admission import Admission
from chasm_stream.together.comparing import Comparer
from chasm_stream.together.frontier import FRONTIER, NEW_FRONTIER, Arrivals, Steps, Timing, advance
from chasm_stream.together.members import NO_GROUP, Members
from chasm_stream.together.rows import Released, Rows, basket_rows

# A full group forgets the members that have been silent for so many intervals.
_LONGEST_ABSENCE = 1000


class Cohort:
    """Events are known by serial number, which counts all that the cohort has taken."""

    def __init__(self, feed: FeedSettings, detector: DetectorSettings, interval: int) -> None:
        self._feed, self._groups, self._settings = feed, Groups(feed), feed.under_each_rule()
        self._rules = [Rules.of(its)._replace(has_ticks=True) for its in self._settings]
        self._digests = list(map(mapping_digest, self._settings))
        self.timing = Timing(interval, max(its.lateness for its in self._rules if its.interval == interval))
        self._members = Members()
        self._admission = Admission(feed, self._members)
        self._comparer = Comparer(feed, detector, self._members)
        self._frontier, self._watermark = np.array([NEW_FRONTIER], FRONTIER), Watermark()
        self._waiting, self._serial = Rows.none(0), 0
        self._baskets: dict[bytes, Ints] | None = None
        self.late_rows = 0

    def add(self, events: Events, applied: Applied) -> Iterator[tuple[Events, Ints]]:
        """Rows, each with the index of the event that made it ready. Skips and rejects go to `applied`."""
        self._forget_the_absent()
        for piece in self._admission.pieces(events, applied.rejects):
            if not len(piece):
                continue
            known, part = len(self._members), events if len(piece) == len(events) else events.take(piece)
            numbers = self._admission.numbers_of(part, applied.rejects)
            if len(self._members) > known:
                self._baskets = None
            if numbers.min() < 0:
                kept = np.flatnonzero(numbers >= 0)
                piece, part, numbers = piece[kept], part.take(kept), numbers[kept]
            if self._waiting.values.shape[1] < len(self._members.names):
                self._waiting = self._waiting.widened(len(self._members.names))
                self._comparer.note_channels()
            for released in self._take(numbers, part, applied):
                yield released.events, piece[released.serials - self._serial]
            self._serial += len(piece)

    def saved(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        names, arrays = self._members.saved()
        names |= {
            "serial": self._serial,
            "digests": self._digests,
            "watermark": self._watermark.to_bytes().hex(),
        }
        return names, arrays | {"frontier": self._frontier, **self._waiting._asdict()}

    def load(self, names: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        """Members whose readings now mean something else start again, and so do those in another group."""
        members = self._members
        members.load(names, arrays)
        self._frontier, self._watermark = arrays["frontier"], Watermark(bytes.fromhex(names["watermark"]))
        self._waiting, self._serial = Rows(*(arrays[name] for name in Rows._fields)), names["serial"]
        digests = np.array(names["digests"])[members.identities["rule"]]
        has_moved = self._admission.place(np.arange(len(members)))
        members.standings[has_moved] = np.zeros((), members.standings.dtype)
        is_member = np.fromiter(map(self._groups.is_member, members.keys), np.bool_, len(members))
        self._keep(is_member & (digests == np.array(self._digests)[members.identities["rule"]]))
        self._comparer.note_channels()

    def _take(self, numbers: Ints, events: Events, applied: Applied) -> Iterator[Released]:
        if events.repeats is not None:
            events = self._with_repeated_hour_placed(numbers, events)
        values = self._in_columns(numbers, events)
        now = self._watermark.advance(events, self.timing.interval).now
        # Until a second member has sent, there is no vote.
        now = np.where(now == NO_TIME, events.times, now)
        arrivals = Arrivals(numbers, events.times, events.positions, now)
        reached, done = np.empty_like(now), 0
        while done < len(events):
            first, before = done, self._frontier["time"].item(0)
            steps = Steps.room_for(len(events), len(self._members))
            count, done = advance(
                self._frontier, self._members.progress, arrivals, self.timing, first, steps, reached
            )
            steps = Steps._make(column[:count] for column in steps)
            rows, closers = self._resample(steps, events, values, applied)
            frontiers = np.append(before, reached[first:done])
            is_late = rows.starts < frontiers[closers - first]
            is_ahead = rows.starts - self.timing.reach > now[closers]
            self.late_rows += int(np.count_nonzero(is_late))
            yield from self._release(
                rows, closers - first, is_late | is_ahead, frontiers[1:], self._serial + first
            )

    def _with_repeated_hour_placed(self, numbers: Ints, events: Events) -> Events:
        members, times = self._members, events.times.copy()
        rules = members.identities["rule"][numbers]
        for same in split_by(rules):
            its, settings = numbers[same], self._settings[rules[same[0]]]
            latest, steps = members.channels["time"][its].max(axis=1), members.clocks["usual_step"][its]
            times[same] = placed(events.take(same), its, latest, steps, settings).times
        return replace(events, times=times, repeats=None)

    def _in_columns(self, numbers: Ints, events: Events) -> Floats:
        """The events' values, in the members' columns. Notes when each member first had each channel."""
        members = self._members
        values = np.full((len(events), len(members.names)), np.nan)
        for same in split_by(events.layout_ids):
            columns = np.array(list(map(members.names.index, names_of(events.layout(same[0])))))
            values[same[:, None], columns] = events.values[same, : len(columns)]
            fresh = same[(members.since[numbers[same, None], columns] >= self._serial).any(axis=1)]
            np.minimum.at(members.since, (numbers[fresh, None], columns), self._serial + fresh[:, None])
        return values

    def _resample(self, steps: Steps, events: Events, values: Floats, applied: Applied) -> tuple[Rows, Ints]:
        """The rows that these steps close, in their order, and the event that closed each."""
        members, taken = self._members, events.take(steps.event)
        taken.times, taken.has_own_time = steps.time, taken.has_own_time & ~steps.is_tick
        taken.values = np.where(steps.is_tick[:, None], np.nan, values[steps.event])
        rules = members.identities["rule"][steps.member]
        parts, closing = [Rows.none(values.shape[1])], [np.zeros(0, np.int64)]
        for same in split_by(rules):
            numbers, its = steps.member[same], taken if len(same) == len(taken) else taken.take(same)
            own_rules = self._rules[rules[same[0]]]
            for closed in observe(
                own_rules, members.clocks, members.channels, numbers, numbers, its, applied
            ):
                assert closed.is_stale is not None
                closing.append(by := same[closed.sources])
                lacks = members.since[steps.member[by]] > self._serial + steps.event[by, None]
                vectors = np.where(lacks, np.nan, closed.vectors)
                parts.append(
                    Rows(steps.member[by], closed.times, steps.position[by], vectors, closed.is_stale)
                )
        order = np.argsort(by := np.concatenate(closing), kind="stable")
        return Rows.joined(parts).take(order), steps.event[by[order]]

    def _release(
        self, new: Rows, closers: Ints, is_alone: Flags, frontiers: Ints, serial: int
    ) -> Iterator[Released]:
        """A row is ready when the frontier has passed it, or at once if it can't be compared."""
        waiting = len(self._waiting.members)
        rows, ready = Rows.joined([self._waiting, new]), np.append(np.zeros(waiting, np.int64), closers)
        is_timely = np.append(np.ones(waiting, np.bool_), ~is_alone)
        ready[is_timely] = frontiers.searchsorted(rows.starts[is_timely], "right")
        _keep_members_in_order(rows, ready, is_timely)
        self._waiting = rows.take(ready >= len(frontiers))
        order = np.argsort(ready, kind="stable")[: len(ready) - len(self._waiting.members)]
        if len(order):
            rows, serials, is_timely = rows.take(order), serial + ready[order], is_timely[order]
            yield Released(self._comparer.events_of(rows, serials, is_timely), serials)
            yield from self._basket_rows(rows.take(is_timely), serials[is_timely])

    def _basket_rows(self, rows: Rows, serials: Ints) -> Iterator[Released]:
        members = self._members
        if self._baskets is None:
            numbers = {key_text(key): number for key, number in members.numbers.items()}
            self._baskets = {
                name.encode(): np.array([numbers[each] for each in listed if each in numbers], np.int64)
                for name, listed in self._feed.baskets.items()
            }
        for name, numbers_in_it in self._baskets.items():
            if len(own := np.flatnonzero(np.isin(rows.members, numbers_in_it, kind="table"))):
                own = own[np.lexsort((rows.starts[own], serials[own]))]
                yield from basket_rows(name, numbers_in_it, members, rows.take(own), serials[own])

    def _forget_the_absent(self) -> None:
        members = self._members
        if len(members) >= MOST_SIBLINGS:
            oldest = self._frontier["time"].item(0) - _LONGEST_ABSENCE * self.timing.interval
            is_kept = (members.progress["open"] >= oldest) | (members.identities["group"] == NO_GROUP)
            if not is_kept.all():
                self._keep(is_kept)

    def _keep(self, is_kept: Flags) -> None:
        waiting = self._waiting.take(is_kept[self._waiting.members])
        self._waiting = waiting._replace(members=(np.cumsum(is_kept) - 1)[waiting.members])
        self._members.keep(is_kept)
        self._frontier["waiting"] = np.count_nonzero(self._members.progress["is_awaited"])
        self._baskets = None


def _keep_members_in_order(rows: Rows, ready: Ints, is_timely: Flags) -> None:
    """A row that would be overtaken by a later one of its member goes first, without the others."""
    order = np.argsort(rows.members, kind="stable")[::-1]
    # Lifting each member's entries above the next one's makes one running minimum serve them all.
    lift = rows.members[order] * (ready.max(initial=0) + 1)
    earliest = np.minimum.accumulate(ready[order] + lift) - lift
    is_timely[order] &= earliest == ready[order]
    ready[order] = earliest
