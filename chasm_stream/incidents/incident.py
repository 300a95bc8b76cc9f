"""One incident, and its record, which incident.schema.json describes."""

import hashlib
import re
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import orjson

from chasm_stream.feeds.times import time_text
from chasm_stream.incidents.notice import Notice

SCHEMA_VERSION = 1
MOST_LISTED = 100

_MOST_SYMPTOMS = 16
_BYTES_OF_KEYS, _BYTES_OF_ONGOING_KEYS = 44_000, 10_000  # which keep a record under 64 KB
_LONGEST_NAME = 200
_UP_TO_A_SEPARATOR = re.compile(r".*[\W_]", re.DOTALL)


@dataclass(slots=True)
class Incident:
    """An incident's size in memory doesn't depend on the number of its keys."""

    id: str
    opened: int
    latest: int  # the time of its latest notice
    first_began: int
    last_began: int
    prefix: str  # that all of its keys share
    joined: int  # the time of the last page that brought a fault
    escalates: str | None = None
    is_history: bool = False  # So far it lies within what the topic held at the deployment's first start.
    is_crowd: bool = False
    is_admitted: bool = False  # by the budget
    held_until: int = 0  # It stays open until then, even with no key at fault.
    closed: int | None = None
    key_count: int = 0
    rarity: float = 0.0  # the sum over its keys, so that it grows as the incident spreads
    # The rarest first, as [-rarity, key] and [-rarity, key, row, alarm id].
    keys: list[list[Any]] = field(default_factory=list)
    alarms: list[list[Any]] = field(default_factory=list)
    symptoms: dict[str, int] = field(default_factory=dict)
    outcomes: dict[str, int] = field(default_factory=dict)  # how its faults ended
    lead: str = ""  # the summary of its rarest page

    @staticmethod
    def opened_by(page: Notice, escalates: str | None = None) -> "Incident":
        """The id doesn't depend on where the page's event lay, so a file and a topic give the same."""
        digest = hashlib.sha256(orjson.dumps([page.key, page.row, page.time])).hexdigest()[:32]
        time, began, prefix = page.time, page.began, page.key[:_LONGEST_NAME]
        return Incident(digest, time, time, began, began, prefix, time, escalates, page.is_history)

    def add_fault(self, page: Notice, is_return: bool) -> None:
        if is_return or any(key == page.key for _, key in self.keys):
            return
        self.key_count, self.joined = self.key_count + 1, page.time
        self.first_began = min(self.first_began, page.began)
        self.last_began = max(self.last_began, page.began)
        while not page.key.startswith(self.prefix):
            self.prefix = self.prefix[:-1]
        if page.symptom in self.symptoms or len(self.symptoms) < _MOST_SYMPTOMS:
            self.symptoms[page.symptom] = self.symptoms.get(page.symptom, 0) + 1

    def add_outcome(self, outcome: str) -> None:
        if outcome:
            self.outcomes[outcome] = self.outcomes.get(outcome, 0) + 1

    def add_page(self, page: Notice) -> None:
        if any(entry[-1] == page.alarm_id for entry in self.alarms):
            return
        insort(self.alarms, entry := [-page.rarity, page.key[:_LONGEST_NAME], page.row, page.alarm_id])
        del self.alarms[MOST_LISTED:]
        if self.alarms[0] is entry:
            self.lead = page.summary

    def raise_rarity(self, key: str, before: float, now: float) -> None:
        """A key counts once, at its rarest, however often it returns."""
        before = next((-listed for listed, name in self.keys if name == key), before)
        if now <= before and before:
            return
        self.rarity += now - before
        if len(self.keys) < MOST_LISTED or [-now, key] < self.keys[-1]:
            self.keys = [entry for entry in self.keys if entry[1] != key]
            insort(self.keys, [-now, key])
            del self.keys[MOST_LISTED:]
            while sum(len(entry[1]) for entry in self.keys) > _BYTES_OF_KEYS:
                self.keys.pop()

    def distance_to(self, began: int) -> int:
        return max(self.first_began - began, began - self.last_began, 0)

    def _summary(self, ongoing: int, pages: list[Notice]) -> str:
        rarest = f"{self.alarms[0][1]}: {self.lead}"
        if self.key_count == 1:
            return rarest
        shared = _UP_TO_A_SEPARATOR.match(self.prefix)
        keys = f"{self.key_count:,} keys" + (f" named {shared[0]}*" if shared else "")
        if 0 < ongoing < self.key_count:
            still = f"{ongoing:,} of {keys} {'is' if ongoing == 1 else 'are'} still at fault"
            return f"{still}. The rarest is {pages[0].key[:_LONGEST_NAME]}: {pages[0].summary}".rstrip(": ")
        commonest = sorted(self.symptoms.items(), key=lambda item: (-item[1], item[0]))[:2]
        common = [
            f"{symptom} in {'all' if count == self.key_count else format(count, ',')}"
            for symptom, count in commonest
            if count > 1
        ]
        what = f": {', and '.join(common)}" if common else ""
        return f"{keys} changed together{what}. The rarest is {rarest}"

    def record(self, ongoing: int, pages: list[Notice]) -> dict[str, Any]:
        """`pages` are those of the rarest of its `ongoing` faults."""
        return {
            "schema_version": SCHEMA_VERSION,
            "id": self.id,
            "status": "open" if self.closed is None else "closed",
            "paged": self.is_admitted and not self.is_history,
            "opened": time_text(self.opened),
            "closed": time_text(self.closed),
            "keys": _fitting((key for _, key in self.keys), _BYTES_OF_KEYS),
            "key_count": self.key_count,
            "alarms": [entry[-1] for entry in self.alarms],
            "rarity": self.rarity,
            "summary": " ".join(self._summary(ongoing, pages).split()),
            "ongoing": ongoing,
            "ongoing_keys": _fitting((page.key for page in pages), _BYTES_OF_ONGOING_KEYS),
            "outcomes": dict(sorted(self.outcomes.items())),
            "escalates": self.escalates,
        }


def _fitting(keys: Iterable[str], room: int) -> list[str]:
    return [key for key in keys if (room := room - len(orjson.dumps(key))) >= 0]
