"""The settings that read a sample of messages. Where a worker needs none, none are added."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from chasm_stream.feeds.decoder import Decoded, Decoder
from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.settings import MOST_ADDED, FeedSettings
from chasm_stream.files.choosing.channels import TIMES, Reasons, note_left_out
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.keys import key_cells, streams_in
from chasm_stream.files.choosing.markers import word_hints
from chasm_stream.files.choosing.plan import Plan, within_each
from chasm_stream.files.choosing.sample import draw
from chasm_stream.files.messages.batches import Messages, RareKinds
from chasm_stream.files.messages.survey import Survey
from chasm_stream.files.options import Choices, listed

Look = Callable[[], Iterator[Messages]]
_RESOURCE_NAMES = {"host.name", "service.name", "service.instance.id", "device.id", "container.name"}
_RESOURCE_NAMES |= {"k8s.namespace.name", "k8s.pod.name", "k8s.container.name"}


class MessagePlan(Plan):
    def __init__(
        self, look: Look, settings: FeedSettings, choices: Choices, sample: Messages | None = None
    ) -> None:
        """Draws its own sample if it is given none."""
        if sample is None:
            first = next(batches := look())
            # A file that is too wide is refused on its first lines.
            Survey.of(Messages.of_file(first.numbers[:3].tolist(), first.values[:3]), settings)
            sample = Messages.of_file(*draw(chain([first], batches), RareKinds()))
        self._given, self._survey = settings, Survey.of(sample, settings)
        super().__init__(sample, look, self._survey.settings, choices)
        self._is_influx = settings.format == "influx"
        self._holder = "fields" if self._is_influx else "values"
        holders = [d.get(self._holder) if type(d) is dict else d for d in self._survey.documents[:200]]
        has_lists = self._survey.listings.keys() & {"", self._holder}
        self._is_default_shape = not (settings.fields or has_lists) and 2 * sum(
            map(_is_a_vector, holders)
        ) >= len(holders)
        self._start(self._survey.columns)

    def choose(self, name: str) -> Callable[[Messages], Decoded]:
        documents = self._survey.documents
        # Where most lines have a key, one that lacks it is wrong, and not a stream of its own.
        is_keyed = 2 * sum(type(item) is dict and "key" in item for item in documents) > len(documents)
        if self.settings.each:
            self._say(f"each item of the list at {self.settings.each!r} is a row (--each)")
        if self._is_influx:
            self._say("read as InfluxDB line protocol")
            self._keys = self._keys or [*self._find("name"), *self._find("tags")]
            self._know_time(self._find("timestamp"))
        elif self.settings.format == "otlp":
            self._say("read as OpenTelemetry metrics, with a row for each resource and time (--format)")
            self._know_time(self._find("ts"))
            self._choose_resource_key()
        elif documents:
            self._choose_time_and_key(is_keyed)
        if not (self.settings.key or is_keyed or self._is_influx or any(self.sample.keys)):
            self._update(default_key=name)
        if self.settings.counts_messages or (documents and not self._keeps_default_channels()):
            self._choose_channels(self._reasons_in_messages)
        return self._decoder(self.settings, False)

    def _find(self, text: str, option: str = "") -> list[Column]:
        return self._survey.find(text, option)

    def _decoder(self, settings: FeedSettings, lenient: bool) -> Callable[[Messages], Decoded]:
        return partial(Messages.decoded_by, decoder=Decoder(settings, of_a_file=True, lenient=lenient))

    def _choose_resource_key(self) -> None:
        """The attributes that name a resource, if they tell all apart. Others, such as a pid, come and go."""
        if self.settings.key or not (attributes := self._find("resource")):
            return
        names = [c for c in attributes if c.last_name in _RESOURCE_NAMES and not c.share_missing]
        suffice = names and streams_in(names) == streams_in(attributes)
        self._keys = names if suffice else attributes
        self._update(key=tuple(column.path for column in names) if suffice else ("resource",))
        self._say(f"key: {listed(self.settings.key)} (--key names another)")

    def _choose_time_and_key(self, is_keyed: bool) -> None:
        is_usual = self._is_default_shape
        if is_usual and not self._given.time and any(column.filled for column in self._find("ts")):
            self._update(time="ts")
        self._choose_time()
        if is_usual and not self._given.time and self.settings.time == "ts":
            self._update(time=None)  # A message may then still go without.
        if is_usual and is_keyed:
            self._keys = self._keys or self._find("key")
        elif not (is_usual and self._find("key")):
            self._choose_key(lambda column: not (is_usual and self._is_inside(column) and column.is_numeric))

    def _reasons_in_messages(self) -> Reasons:
        self._note_lists_left_out()
        reasons, each = self._reasons(), self.settings.each
        if self.settings.format in ("influx", "otlp"):
            return {column: reason for column, reason in reasons.items() if self._is_inside(column)}
        # Whoever names a plain list with --each is taken to want the numbers beside it too.
        if not each or not self._survey.has_batches or (self._given.each and not re.search(r"[*[]", each)):
            return reasons
        # A number beside the list of rows would be repeated in each, and so seem to be stuck.
        inside = set(within_each(list(reasons), each)[0])
        outside = {c: "they stand outside the rows" for c, why in reasons.items() if not (why or c in inside)}
        return reasons if all(reasons[column] for column in inside) else reasons | outside

    def _note_lists_left_out(self) -> None:
        listings = self._survey.listings.items()
        if paths := [path or "." for path, listing in listings if listing.hides_rows or not listing.share]:
            hint = "--each reads a list's items as rows, and --fields takes places such as LIST.0.NAME"
            self._say(f"left out, as lists of records without names: {listed(paths)} ({hint})")
        if details := [f"{path}[].{member}" for path, its in listings if its.by for member in its.passed]:
            self._say(f"left out, as details of each reading: {listed(details)}")
        self._choices.left_out += paths + details

    def _keeps_default_channels(self) -> bool:
        """Whether all of `values` can be used: it holds only readings, with names that a worker accepts."""
        if not self._is_default_shape:
            return False
        reasons, inside = self._reasons(), list(filter(self._is_inside, self._columns))
        # Line protocol leaves text out by itself.
        unfit = (TIMES,) if self._is_influx else (TIMES, "text")
        misfits = sum(column not in reasons or reasons[column] in unfit for column in inside)
        if 0 < misfits < len(inside) or any(column.is_decorated for column in inside) or self._names_change():
            return False
        if self._is_influx:
            note_left_out({c: "text" for c in inside if reasons.get(c) == "text"}, self._keys, self._choices)
            return True
        self._say("channels: all that `values` holds, as a worker reads them (--fields names others)")
        if self.settings.format != "otlp":
            outside = (c for c, reason in reasons.items() if not reason and not self._is_inside(c))
            note_left_out(dict.fromkeys(outside, "they stand outside `values`"), self._keys, self._choices)
        self._note_lists_left_out()
        word_hints(inside, self.settings, self._say)
        return True

    def _names_change(self) -> bool:
        documents, named, misfits = self._survey.documents, defaultdict(list), 0
        for key, document in zip(key_cells(self._keys, len(documents)), documents, strict=True):
            if type(document) is dict and type(holder := document.get(self._holder)) is dict:
                named[key].append(holder.keys())
        for rows in named.values():
            known = set(rows[0])
            for names in rows:
                fits = not known.isdisjoint(names) and len(known | names) <= len(rows[0]) + MOST_ADDED
                known |= names if fits else set()
                misfits += not fits
        return misfits > len(documents) / 20

    def _is_inside(self, column: Column) -> bool:
        step = column.path.partition(".")[0]
        return step == self._holder or (type(self._survey.documents[0]) is list and step != "@key")


def _is_a_vector(holder: Any) -> bool:
    if type(holder) not in (list, dict):
        return packed_vector(holder) is not None
    return type(holder) is list or not any(type(member) in (list, dict) for member in holder.values())
