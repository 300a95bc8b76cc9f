"""Which keys are siblings or members of baskets, and the columns that a sibling's row gains."""

import fnmatch
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.rules import Matcher

if TYPE_CHECKING:
    from chasm_stream.feeds.settings import FeedSettings

MOST_SIBLINGS = 20_000
MOST_BASKET_MEMBERS = 1000
REFERENCE_SUFFIXES = ("@siblings", "@return", "@count")
"""What the others say a channel should be, its own log return if it is a price, and how many others spoke."""


def reference_names(channel: str) -> tuple[str, ...]:
    return tuple(channel + suffix for suffix in REFERENCE_SUFFIXES)


def own_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in names if not name.endswith(REFERENCE_SUFFIXES))


def is_gathered(feed: "FeedSettings") -> bool:
    """Whether any key is watched together with others."""
    return bool(feed.baskets) or any(its.siblings for its in feed.under_each_rule())


class Groups:
    def __init__(self, feed: "FeedSettings") -> None:
        self._baskets = feed.baskets
        self._basket_members = {member for members in feed.baskets.values() for member in members}
        self._matcher, self._settings = Matcher(feed.rules), feed.under_each_rule()
        self._patterns = [
            [(pattern, re.compile(fnmatch.translate(pattern))) for pattern in its.siblings]
            for its in self._settings
        ]

    def siblings_of(self, key: bytes) -> str | None:
        """The first pattern that matches the key, which names its group."""
        text, patterns = key_text(key), self._patterns[self._matcher.number_of(key)]
        return next((pattern for pattern, compiled in patterns if compiled.match(text)), None)

    def is_basket(self, key: bytes) -> bool:
        return key_text(key) in self._baskets

    def is_member(self, key: bytes) -> bool:
        return key_text(key) in self._basket_members or self.siblings_of(key) is not None

    def gives_rows(self, key: bytes) -> bool:
        """Whether the key's events reach its detector as whole intervals, already resampled and filled."""
        return self.is_basket(key) or self.is_member(key)

    def interval_of(self, key: bytes) -> float | None:
        return self._settings[self._matcher.number_of(key)].resample


def check_groups(feed: "FeedSettings") -> None:
    """Raises ValueError. `feed` is the deployment's settings, with its rules."""
    for its in feed.under_each_rule():
        if its.siblings and not its.resample:
            raise ValueError("siblings needs resample, the interval in which they are compared, such as 5m")
    for name, members in feed.baskets.items():
        if not 2 <= len(members) <= MOST_BASKET_MEMBERS:
            raise ValueError(f"basket {name!r} must have 2 to {MOST_BASKET_MEMBERS:,} members")
        if len(set(members)) < len(members):
            raise ValueError(f"basket {name!r} lists the same member twice")
        if nested := sorted(set(members) & set(feed.baskets)):
            raise ValueError(f"{nested[0]!r} is both a basket and a member of one; rename the basket")
    groups = Groups(feed)
    for name, members in feed.baskets.items():
        intervals = {groups.interval_of(member.encode()) for member in members}
        if None in intervals:
            raise ValueError(f"basket {name!r} needs resample, the interval of its rows, such as 1m")
        if len(intervals) > 1:
            raise ValueError(f"the members of basket {name!r} must all have the same resample")
