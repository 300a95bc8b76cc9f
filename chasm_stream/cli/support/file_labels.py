"""What `detect --labels` tells: which past incidents paged, how late, and how many other pages there were."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from statistics import median
from typing import Any

from chasm_stream.cli.support.file_input import FileInput, counted
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import Groups
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import SECOND, TimeReader, time_text
from chasm_stream.files.labels import Label, read_labels


class Scorecard:
    def __init__(self, path: str, settings: FeedSettings) -> None:
        self._labels, self._groups = read_labels(path, settings), Groups(settings)
        self._pages: dict[str, dict[str, int]] = defaultdict(dict)  # each key's times, by the alarm's id
        self._spans: dict[bytes, tuple[int, int]] = {}

    def add(self, events: Events, alarms: Sequence[Mapping[str, Any]]) -> None:
        for key, time in zip(events.keys, events.times.tolist(), strict=True):
            first, last = self._spans.get(key, (time, time))
            self._spans[key] = min(first, time), max(last, time)
        for alarm in alarms:
            if alarm["severity"] == "critical" and alarm["time"]:
                self._pages[alarm["key"]][alarm["id"]] = TimeReader().read(alarm["time"])[0]

    def finish(self, reading: FileInput, incidents: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """Says the score, and returns the spans that a report shades."""
        held_back = {page for incident in incidents if not incident["paged"] for page in incident["alarms"]}
        others = {page for pages in self._pages.values() for page in pages} - held_back
        spans = {key_text(key): span for key, span in self._spans.items()}
        shaded, delays, missed = [], [], 0
        for label in self._labels:
            keys = [key for key in spans if key == label.key or fnmatchcase(key, label.key)]
            shaded.append({"keys": keys, "from": label.start, "until": label.end})
            pages = {page: time for key in keys for page, time in self._pages_within(label, key)}
            others -= pages.keys()
            if times := [time for page, time in pages.items() if page not in held_back]:
                delays.append(max(min(times) - label.start, 0) / SECOND)
                verdict = f"paged {_duration(delays[-1])} after its start"
            elif pages or any(spans[key][0] <= label.end and label.start <= spans[key][1] for key in keys):
                verdict, missed = "held back by the budget" if pages else "missed", missed + 1
            else:
                verdict = f"not scored, as {'it lies outside' if keys else 'no such key is in'} the data"
            reading.say(f"{label.key}, {time_text(label.start)} to {time_text(label.end)}: {verdict}")
        score = f"{len(delays):,} of {counted(len(delays) + missed, 'labelled incident')} paged"
        if delays:
            score += f", at the median {_duration(median(delays))} late"
        if unscored := len(self._labels) - len(delays) - missed:
            score += f"; {unscored:,} more not scored"
        reading.say(f"{score}; {counted(len(others), 'other page')}")
        return shaded

    def _pages_within(self, label: Label, key: str) -> list[tuple[str, int]]:
        """A resampled key's page has the time at which its interval starts."""
        interval = round((self._groups.interval_of(key.encode()) or 0) * SECOND)
        start = label.start - max(interval - 1, 0)
        return [(page, time) for page, time in self._pages[key].items() if start <= time <= label.end]


def _duration(seconds: float) -> str:
    days, hours, minutes = seconds // 86_400, seconds // 3600 % 24, seconds // 60 % 60
    parts = zip((days, hours, minutes, seconds % 60), "dhms", strict=True)
    return " ".join(f"{count:g}{unit}" for count, unit in parts if count) or "0s"
