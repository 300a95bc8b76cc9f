"""The settings that read a sample of messages. Where a worker needs none, none are added."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any

from chasm_stream.feeds.decoder import Decoded, Decoder
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.settings import MOST_ADDED, FeedSettings
from chasm_stream.files.choosing.channels import TIMES, note_left_out
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.keys import key_cells
from chasm_stream.files.choosing.roles import Roles, within_each
from chasm_stream.files.choosing.sample import Sample
from chasm_stream.files.messages.batches import Messages, RareKinds
from chasm_stream.files.messages.survey import Survey
from chasm_stream.files.options import Choices, listed

Look = Callable[[], Iterator[Messages]]
_RESOURCE_NAMES = {"host.name", "service.name", "service.instance.id", "device.id", "container.name"}
_RESOURCE_NAMES |= {"k8s.namespace.name", "k8s.pod.name", "k8s.container.name"}


class MessagePlan:
    """`look` goes through all the messages, of which the sample may be only a part."""

    def __init__(self, sample: Messages, look: Look, settings: FeedSettings) -> None:
        self.sample, self._look, self._survey = sample, look, Survey.of(sample, settings)
        self._settings, self._find = self._survey.settings, self._survey.find
        self._is_each_given = bool(settings.each)
        self._is_influx = settings.format == "influx"
        self._holder = "fields" if self._is_influx else "values"

    @staticmethod
    def of_file(look: Look, settings: FeedSettings, form: str) -> "MessagePlan":
        settings, batches = settings.model_copy(update={"format": form}), look()
        first = next(batches)
        # A file that is too wide is refused on its first lines.
        Survey.of(Messages.of_file(first.numbers[:3].tolist(), first.values[:3]), settings)
        drawn = Sample.of(chain([first], batches), RareKinds())
        return MessagePlan(Messages.of_file(drawn.numbers, drawn.items), look, settings)

    def choose(self, name: str, choices: Choices) -> tuple[Roles, Callable[[Messages], Decoded]]:
        documents = self._survey.documents
        if self._settings.each:
            choices.say(f"each item of the list at {self._settings.each!r} is a row (--each)")
        roles = Roles(self._survey.columns, self._find, self._settings, choices)
        # Where most lines have a key, one that lacks it is wrong, and not a stream of its own.
        is_keyed = 2 * sum(type(item) is dict and "key" in item for item in documents) > len(documents)
        has_own_key = is_keyed or self._is_influx or any(self.sample.keys)

        def census(settings: FeedSettings, whole: bool) -> Iterator[Events]:
            decoder = Decoder(settings, of_a_file=True, lenient=True)
            return (batch.decoded_by(decoder).events for batch in (self._look() if whole else [self.sample]))

        if self._is_influx:
            choices.say("read as InfluxDB line protocol")
            roles.keys = roles.keys or [*self._find("name"), *self._find("tags")]
            roles.know_time(self._find("timestamp"))
        elif self._settings.format == "otlp":
            choices.say("read as OpenTelemetry metrics, with a row for each resource and time (--format)")
            roles.know_time(self._find("ts"))
            self._choose_resource_key(roles, choices)
        elif documents:
            self._choose_time_and_key(roles, is_keyed)
        if not (roles.settings.key or has_own_key):
            roles.update(default_key=name)
        if self._settings.counts_messages:
            roles.choose_channels(census)
        elif documents and not self._keeps_default_channels(roles, choices):
            reasons = roles.reasons()
            reasons = {c: why for c, why in reasons.items() if not self._is_influx or self._is_inside(c)}
            self._note_lists_left_out(choices)
            roles.choose_channels(census, self._with_shared_left_out(reasons))
            for path, listing in self._survey.listings.items():
                if listing.by and listing.passed and not self._settings.fields:
                    names = [f"{path}[].{member}" for member in listing.passed]
                    choices.say(f"left out, as details of each reading: {listed(names)}")
                    choices.left_out += names
        return roles, partial(Messages.decoded_by, decoder=Decoder(roles.settings, of_a_file=True))

    def _choose_resource_key(self, roles: Roles, choices: Choices) -> None:
        """The attributes that name a resource, if they tell all apart. Others, such as a pid, come and go."""
        attributes, count = self._find("resource"), len(self._survey.documents)
        if roles.settings.key or not attributes:
            return
        names = [c for c in attributes if c.last_name in _RESOURCE_NAMES and not c.share_missing]
        if names and len(set(key_cells(names, count))) == len(set(key_cells(attributes, count))):
            roles.keys = names
            roles.update(key=tuple(column.path for column in names))
        else:
            roles.keys = attributes
            roles.update(key=("resource",))
        choices.say(f"key: {listed(roles.settings.key)} (--key names another)")

    def _note_lists_left_out(self, choices: Choices) -> None:
        listings = {} if self._settings.fields else self._survey.listings
        paths = [p or "." for p, its in listings.items() if its.hides_rows or not its.share]
        if paths:
            hint = "--each reads a list's items as rows, and --fields takes places such as LIST.0.NAME"
            choices.say(f"left out, as lists of records without names: {listed(paths)} ({hint})")
            choices.left_out += paths

    def _with_shared_left_out(self, reasons: dict[Column, str | None]) -> dict[Column, str | None]:
        """A number beside the list of rows would be repeated in each, and so seem to be stuck."""
        each = self._settings.each
        if self._settings.format == "otlp":
            return {column: reason for column, reason in reasons.items() if self._is_inside(column)}
        # Whoever names a plain list with --each is taken to want the numbers beside it too.
        if not each or not self._survey.has_batches or (self._is_each_given and not re.search(r"[*[]", each)):
            return reasons
        inside = set(within_each(list(reasons), each)[0])
        if all(reasons[column] for column in inside):
            return reasons
        return {
            c: why or (None if c in inside else "they stand outside the rows") for c, why in reasons.items()
        }

    def _choose_time_and_key(self, roles: Roles, is_keyed: bool) -> None:
        given = self._settings
        if self._is_default_shape and not given.time and any(c.filled for c in self._find("ts")):
            roles.update(time="ts")
        roles.choose_time()
        if roles.settings.time == "ts" and not given.time and self._is_default_shape:
            roles.update(time=None)  # so that a message may still go without
        if self._is_default_shape and is_keyed:
            roles.keys = roles.keys or self._find("key")
        elif not (self._is_default_shape and self._find("key")):
            roles.choose_key(lambda c: not (self._is_default_shape and self._is_inside(c) and c.is_numeric))

    def _keeps_default_channels(self, roles: Roles, choices: Choices) -> bool:
        """All that `values` holds, unless some of it is no reading, or a worker would reject its names."""
        if not self._is_default_shape:
            return False
        reasons = roles.reasons()
        inside = [column for column in self._survey.columns if self._is_inside(column)]
        texts = [column for column in inside if reasons.get(column) == "text"]
        is_unfit = [
            c not in reasons or reasons[c] == TIMES or (c in texts and not self._is_influx) for c in inside
        ]
        is_decorated = any(column.is_decorated for column in inside)
        if (any(is_unfit) and not all(is_unfit)) or is_decorated or self._names_change(roles):
            return False
        if not self._is_influx:
            choices.say("channels: all that `values` holds, as a worker reads them (--fields names others)")
        left_out = {column: "text" for column in texts if self._is_influx}
        outside = (column for column, reason in reasons.items() if not reason and not self._is_inside(column))
        if self._settings.format not in ("influx", "otlp"):
            left_out |= dict.fromkeys(outside, "they stand outside `values`")
        note_left_out(left_out, roles.keys, choices)
        self._note_lists_left_out(choices)
        roles.hint_at_markers([] if self._is_influx else inside)
        return True

    def _names_change(self, roles: Roles) -> bool:
        named = defaultdict(list)
        documents = self._survey.documents
        for key, document in zip(key_cells(roles.keys, len(documents)), documents, strict=True):
            if type(document) is dict and type(holder := document.get(self._holder)) is dict:
                named[key].append(holder.keys())
        misfits = 0
        for rows in named.values():
            known = set(rows[0])
            for names in rows:
                fits = not known.isdisjoint(names) and len(known | names) <= len(rows[0]) + MOST_ADDED
                known |= names if fits else set()
                misfits += not fits
        return misfits > len(documents) / 20

    @cached_property
    def _is_default_shape(self) -> bool:
        if self._settings.fields or self._survey.listings.keys() & {"", self._holder}:
            return False
        holders = [d.get(self._holder) if type(d) is dict else d for d in self._survey.documents[:200]]
        return 2 * sum(map(_is_a_vector, holders)) >= len(holders)

    def _is_inside(self, column: Column) -> bool:
        step = column.path.partition(".")[0]
        return step == self._holder or (type(self._survey.documents[0]) is list and step != "@key")


def _is_a_vector(holder: Any) -> bool:
    if type(holder) not in (list, dict):
        return packed_vector(holder) is not None
    return type(holder) is list or not any(type(member) in (list, dict) for member in holder.values())
