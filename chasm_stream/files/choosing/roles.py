"""Gives columns their roles: as the settings say, or else as found."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.mapping.message import TIME_JOINER
from chasm_stream.feeds.mapping.paths import Condition, plain_path
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.files.choosing.channels import (
    ROW_NUMBERS,
    TIMES,
    Census,
    refuse_if_only_an_envelope,
    why_not_a_channel,
    with_channels,
    with_units,
)
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.hints import column_hints
from chasm_stream.files.choosing.keys import find_keys, is_label_of, may_be_key, refuse_if_merged
from chasm_stream.files.choosing.time_column import TimeColumn, time_column
from chasm_stream.files.choosing.times import find_calendar, find_clock, find_time, is_time, may_be_time
from chasm_stream.files.choosing.zone import named_zone
from chasm_stream.files.options import Choices, Unreadable, listed

# The columns that a setting's text names. It is also told the option, for an error.
Find = Callable[[str, str], list[Column]]


class Roles:
    """Each step adds what it chose to `settings`."""

    def __init__(
        self, columns: Sequence[Column], find: Find, settings: FeedSettings, choices: Choices
    ) -> None:
        self.settings, self._choices = settings, choices
        self._columns, self._find = columns, find
        self.time: TimeColumn | None = None
        self._times: Ints | None = None
        self.keys = [c for part in settings.key if not part.startswith("=") for c in find(part, "--key")]
        self._fields = [column for text in settings.fields for column in find(text, "--fields")]
        self._taken = {*self.keys, *self._fields}
        self._taken.update(find(settings.channel_from, "--channel-from") if settings.channel_from else ())
        self._needed = [column for column in columns if {column.name, column.last_name} & choices.needed]
        self._tested = {
            c for text in settings.where for c in find(Condition.parse(text).path.text, "--where")
        }

    @property
    def free(self) -> list[Column]:
        return [
            column for column in self._columns if column not in self._taken and column not in self._needed
        ]

    def is_time(self, column: Column) -> bool:
        return is_time(column, self._times)

    def choose_time(self, has_header: bool = True, titles: Sequence[str] = ()) -> None:
        settings = self.settings
        if settings.time:
            columns = stated_time(self._find, settings.time)
        else:
            # The items of a list have their own times, and the message only that of its sending.
            levels = filter(None, within_each(self.free, settings.each) if settings.each else ())
            found = next(filter(None, (find_time(level, True, None) for level in levels)), None)
            found = found or find_time(self.free, has_header, settings.time_format)
            columns = [found] if found else find_calendar(self.free)
        if len(columns) == 1 and "%" not in (settings.time_format or ""):
            columns += filter(None, [find_clock(columns[0], self.free)])
        self.know_time(columns)
        if self.time and not settings.time_zone and self.time.is_local:
            self.update(time_zone=named_zone(columns, self.free, titles))
            self.know_time(columns)
        if self.time:
            self._check_zones(self.time)
            zone = f", in {self.time.zone}" if self.time.zone else ""
            self._choices.say(f"time: {self.time.name} ({self.time.reading}){zone}")
            self.update(**self.time.settings)
        elif not settings.time:
            if not settings.fields and (unread := list(filter(may_be_time, self.free))):
                cause = f"{listed([column.name for column in unread], 5)} may hold the rows' time"
                raise Unreadable(f"{cause}; name it with --time, or the channels with --fields to go without")
            self._choices.say("time: no column found (--time names one), so rows are taken as they come")

    def _check_zones(self, time: TimeColumn) -> None:
        """Letters that settle no zone stop the command, since leaving their rows out would lose a season."""
        column = time.columns[-1]
        assert self._times is not None
        for i in np.flatnonzero(self._times == NO_TIME).tolist():
            try:
                time.read_all([[each.cells[i]] for each in time.columns])
            except BadMessage as error:
                if "time_zone" in error.detail:
                    raise Unreadable(
                        error.detail.replace("time_zone", "--time-zone"), column.rows[i]
                    ) from None

    def know_time(self, columns: Sequence[Column]) -> None:
        if any(column.filled for column in columns):
            self.time = time_column(columns, self.settings)
            self._times = self.time.of_sample()
        self._taken.update(columns)

    def choose_key(self, among: Callable[[Column], bool] = lambda _: True) -> None:
        if self.settings.key:
            return
        columns = [c for c in self.free if among(c) and not (may_be_key(c) and self.is_time(c))]
        self.keys = find_keys(columns, self._times, bool(self.settings.each))
        refuse_if_merged(self.keys, columns, self._times)
        self._taken.update(self.keys)
        if [key.path for key in self.keys] == ["@key"]:
            return
        if self.keys:
            names = " and ".join(key.name for key in self.keys)
            hint = "--key '=all' makes them one stream"
            self._choices.say(f"key: {names}, with a detector for each of its values ({hint})")
            self.update(key=tuple(key.path for key in self.keys))
        elif labels := [
            column.name for column in columns if may_be_key(column) and not column.has_some_numbers
        ]:
            self._choices.say(
                f"key: none, so all rows are one stream; --key can split them by {listed(labels)}"
            )

    def reasons(self) -> dict[Column, str | None]:
        """Why each column that has no role yet is no channel; None if it is one."""
        columns = [column for column in self.free if column not in self._tested]
        reasons = {column: why_not_a_channel(column) for column in columns}
        reasons |= {c: "identifiers" for c in columns if not reasons[c] and is_label_of(self.keys, c)}
        reasons |= {c: TIMES for c in columns if not _counts_rows(c, reasons[c]) and self.is_time(c)}
        reasons |= {column: None for column in self._needed if column not in self._taken}
        return dict(sorted(reasons.items(), key=lambda item: item[0].index))

    def choose_channels(self, census: Census, reasons: dict[Column, str | None] | None = None) -> None:
        if self.settings.counts_messages:
            self._choices.say(
                "channel: the number of rows in each interval (--fields counts readings instead)"
            )
        elif not self.settings.fields:
            reasons = self.reasons() if reasons is None else reasons
            refuse_if_only_an_envelope(reasons)
            self.settings = with_channels(self.settings, reasons, self.keys, census, self._choices)
            self._fields = [column for column, reason in reasons.items() if not reason]
        else:
            found = {text: self._find(text, "--fields") for text in self.settings.fields}
            self.settings = with_units(
                self.settings, {t: its[0] for t, its in found.items() if len(its) == 1}
            )
        self.hint_at_markers(self._fields)

    def hint_at_markers(self, channels: Sequence[Column]) -> None:
        for hint in column_hints(channels, self.settings):
            self._choices.say(hint)

    def update(self, **chosen: Any) -> None:
        self.settings = self.settings.model_copy(update=chosen)


def within_each(columns: Sequence[Column], each: str) -> list[list[Column]]:
    """The columns within the items of `each`, and then within those of each list on the way, outwards."""
    ends = [len(each), *(match.start() for match in reversed(list(re.finditer(r"\.\*", each))))]
    starts = [f"{plain_path(each[:end])}.".lstrip(".") for end in ends]
    return [[column for column in columns if plain_path(column.path).startswith(start)] for start in starts]


def _counts_rows(column: Column, reason: str | None) -> bool:
    """In rows that come evenly, their number keeps pace with the time."""
    return reason == ROW_NUMBERS and abs(np.median(column.steps_between_neighbours())) == 1


def stated_time(find: Find, text: str) -> list[Column]:
    """One column, which may have the joiner in its name, or else several."""
    with suppress(Unreadable):
        if whole := find(text, "--time"):
            return whole[:1]
    return [column for part in text.split(TIME_JOINER) for column in find(part, "--time")[:1]]
