"""Gives the columns of a sample their roles: as the settings say, or else as found."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events, Ints
from chasm_stream.feeds.mapping.paths import Condition, plain_path
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.choosing.channel_sets import with_fields
from chasm_stream.files.choosing.channels import (
    ROW_NUMBERS,
    TIMES,
    Reasons,
    note_left_out,
    refuse_if_only_an_envelope,
    why_not_a_channel,
    with_units,
)
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.keys import find_keys, is_label_of, may_be_key, refuse_if_merged
from chasm_stream.files.choosing.markers import number_hints, refuse_placeholders, word_hints
from chasm_stream.files.choosing.pace import pace_hints
from chasm_stream.files.choosing.time_column import TimeColumn, stated_time, time_column
from chasm_stream.files.choosing.times import find_calendar, find_clock, find_time, is_time, may_be_time
from chasm_stream.files.choosing.zone import named_zone
from chasm_stream.files.options import Choices, Unreadable, listed


class Plan(ABC):
    """What tables and messages share. Each step adds what it chose to `settings`.

    `sample` is a batch of rows or of messages, and `look` goes through all the batches once more.
    """

    def __init__(
        self, sample: Any, look: Callable[[], Iterable[Any]], settings: FeedSettings, choices: Choices
    ) -> None:
        self.sample, self._look, self.settings = sample, look, settings
        self._choices, self._say = choices, choices.say
        self.time: TimeColumn | None = None
        self._times: Ints | None = None

    @abstractmethod
    def choose(self, name: str) -> Callable[[Any], Decoded]:
        """Returns what reads a batch. `name` is the key of rows that name none. Raises Unreadable."""

    def checked_sample(self, decode: Callable[[Any], Decoded]) -> Events:
        """The sample's events, after saying which further settings they may want."""
        events = decode(self.sample).events
        refuse_placeholders(events, events, self.settings)
        number_hints(events, self.settings, self._say)
        pace_hints(events, self.settings, self._say)
        return events

    @abstractmethod
    def _find(self, text: str, option: str = "") -> list[Column]: ...

    @abstractmethod
    def _decoder(self, settings: FeedSettings, lenient: bool) -> Callable[[Any], Decoded]: ...

    def _start(self, columns: list[Column]) -> None:
        settings, find, self._columns = self.settings, self._find, columns
        self._keys = [c for part in settings.key if not part.startswith("=") for c in find(part, "--key")]
        self._taken = {*self._keys, *self._fields()}
        self._taken.update(find(settings.channel_from, "--channel-from") if settings.channel_from else ())
        self._needed = {c for c in columns if {c.name, c.last_name} & self._choices.needed}
        self._tested = {
            c for text in settings.where for c in find(Condition.parse(text).path.text, "--where")
        }

    def _fields(self) -> list[Column]:
        return [column for text in self.settings.fields for column in self._find(text, "--fields")]

    def _free(self) -> list[Column]:
        return [column for column in self._columns if not (column in self._taken or column in self._needed)]

    def _update(self, **chosen: Any) -> None:
        self.settings = self.settings.model_copy(update=chosen)

    def _choose_time(self, has_header: bool = True, titles: Sequence[str] = ()) -> None:
        settings, free = self.settings, self._free()
        if settings.time:
            columns = stated_time(self._find, settings.time)
        else:
            # The items of a list have their own times, and the message only that of its sending.
            levels = within_each(free, settings.each) if settings.each else ()
            found = next(filter(None, (find_time(level, True, None) for level in levels)), None)
            found = found or find_time(free, has_header, settings.time_format)
            columns = [found] if found else find_calendar(free)
        if len(columns) == 1 and "%" not in (settings.time_format or ""):
            columns += filter(None, [find_clock(columns[0], free)])
        self._know_time(columns)
        if self.time and not settings.time_zone and self.time.is_local:
            self._update(time_zone=named_zone(columns, self._free(), titles))
            self._know_time(columns)
        if self.time:
            self.time.check_zones()
            zone = f", in {self.time.reader.zone}" if self.time.reader.zone else ""
            self._say(f"time: {self.time.name} ({self.time.reading}){zone}")
            self._update(**self.time.settings)
        elif not settings.time:
            if not settings.fields and (unread := list(filter(may_be_time, free))):
                cause = f"{listed([column.name for column in unread], 5)} may hold the rows' time"
                raise Unreadable(f"{cause}; name it with --time, or the channels with --fields to go without")
            self._say("time: no column found (--time names one), so rows are taken as they come")

    def _know_time(self, columns: Sequence[Column]) -> None:
        if any(column.filled for column in columns):
            self.time = time_column(columns, self.settings)
            self._times = self.time.of_sample()
        self._taken.update(columns)

    def _choose_key(self, among: Callable[[Column], bool] = lambda _: True) -> None:
        if self.settings.key:
            return
        columns = [c for c in self._free() if among(c) and not (may_be_key(c) and is_time(c, self._times))]
        self._keys = find_keys(columns, self._times, bool(self.settings.each))
        refuse_if_merged(self._keys, columns, self._times)
        self._taken.update(self._keys)
        if (paths := tuple(key.path for key in self._keys)) == ("@key",):
            return
        if paths:
            names = " and ".join(key.name for key in self._keys)
            self._say(
                f"key: {names}, with a detector for each of its values (--key '=all' makes them one stream)"
            )
            self._update(key=paths)
        elif labels := [c.name for c in columns if may_be_key(c) and not c.has_some_numbers]:
            self._say(f"key: none, so all rows are one stream; --key can split them by {listed(labels)}")

    def _reasons(self) -> Reasons:
        """Why each column that has no role yet is no channel."""
        columns = [column for column in self._free() if column not in self._tested]
        reasons = {column: why_not_a_channel(column) for column in columns}
        reasons |= {c: "identifiers" for c in columns if not reasons[c] and is_label_of(self._keys, c)}
        reasons |= {c: TIMES for c in columns if not _counts_rows(c, reasons[c]) and is_time(c, self._times)}
        reasons |= dict.fromkeys(self._needed - self._taken)
        return dict(sorted(reasons.items(), key=lambda item: item[0].index))

    def _choose_channels(self, find_reasons: Callable[[], Reasons]) -> None:
        channels = self._fields()
        if self.settings.counts_messages:
            self._say("channel: the number of rows in each interval (--fields counts readings instead)")
        elif self.settings.fields:
            found = {text: self._find(text, "--fields") for text in self.settings.fields}
            self.settings = with_units(
                self.settings, {t: its[0] for t, its in found.items() if len(its) == 1}
            )
        else:
            refuse_if_only_an_envelope(reasons := find_reasons())
            channels = [column for column, reason in reasons.items() if not reason]
            self.settings, left_out = with_fields(self.settings, channels, self._census, self._choices)
            note_left_out({c: why for c, why in reasons.items() if why} | left_out, self._keys, self._choices)
            if not any(its.fields for its in self.settings.under_each_rule()):
                raise Unreadable(
                    "no column holds measurements; name the channels with --fields, "
                    "or count the rows with --resample 5m --aggregate count --fill zero"
                )
        word_hints(channels, self.settings, self._say)

    def _census(self, settings: FeedSettings, whole: bool) -> Iterator[Events]:
        decode = self._decoder(settings, True)
        return (decode(batch).events for batch in (self._look() if whole else [self.sample]))


def within_each(columns: Sequence[Column], each: str) -> list[list[Column]]:
    """The columns within the items of `each`, and then within those of each list on the way, outwards."""
    ends = [len(each), *(match.start() for match in reversed(list(re.finditer(r"\.\*", each))))]
    starts = [f"{plain_path(each[:end])}.".lstrip(".") for end in ends]
    return [[column for column in columns if plain_path(column.path).startswith(start)] for start in starts]


def _counts_rows(column: Column, reason: str | None) -> bool:
    """In rows that come evenly, their number keeps pace with the time."""
    return reason == ROW_NUMBERS and abs(np.median(column.steps_between_neighbours())) == 1
