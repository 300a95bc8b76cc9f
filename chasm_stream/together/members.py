"""The members whose intervals have one length, and all that is remembered of each."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.feeds.events import Flags, Ints
from chasm_stream.streams.timing.clock import CLOCK, NEW_CLOCK
from chasm_stream.streams.timing.resampling import CHANNEL, NEW_CHANNEL
from chasm_stream.together.frontier import NEW_PROGRESS, PROGRESS
from chasm_stream.together.siblings import GROUP, STANDING

NO_GROUP = -1
NEVER = np.iinfo(np.int64).max

_IDENTITY = np.dtype(
    [
        ("rule", "<i8"),
        ("group", "<i8"),
        ("rank", "<u8"),  # a hash of the key, so that sums over members don't depend on who came first
        ("is_array", "?"),
    ]
)
_NEW = {
    "identities": np.zeros((), _IDENTITY),
    "progress": np.array(NEW_PROGRESS, PROGRESS),
    "clocks": NEW_CLOCK,
    "channels": np.array(NEW_CHANNEL, CHANNEL),
    "since": np.array(NEVER),
    "standings": np.zeros((), STANDING),
}


class Members:
    """Arrays have a row for each member. Their columns are the channels of all members together."""

    def __init__(self) -> None:
        self.keys: list[bytes] = []
        self.numbers: dict[bytes, int] = {}
        self.names: list[str] = []  # the columns of `channels` and `since`
        self.compared: list[str] = []  # those of `standings` and `groups`, among them derived channels
        self.patterns: list[str] = []  # the rows of `groups`
        self.identities, self.progress = np.zeros(0, _IDENTITY), np.zeros(0, PROGRESS)
        self.clocks = np.zeros(0, CLOCK)
        self.channels = np.zeros((0, 0), CHANNEL)
        self.since = np.zeros((0, 0), np.int64)  # the serial number of the first event with that channel
        self.standings, self.groups = np.zeros((0, 0), STANDING), np.zeros((0, 0), GROUP)

    def __len__(self) -> int:
        return len(self.keys)

    def group_number(self, pattern: str | None) -> int:
        if pattern is None:
            return NO_GROUP
        if pattern not in self.patterns:
            self.patterns.append(pattern)
            self.groups = _grown(self.groups, 0, 1, np.zeros((), GROUP))
        return self.patterns.index(pattern)

    def group_sizes(self) -> Counter[int]:
        return Counter(self.identities["group"].tolist())

    def add(self, keys: list[bytes]) -> Ints:
        """The caller fills in their rules and groups."""
        first = len(self)
        self.keys += keys
        self.numbers |= {key: number for number, key in enumerate(keys, first)}
        for name, new in _NEW.items():
            setattr(self, name, _grown(getattr(self, name), 0, len(keys), new))
        ranks = b"".join(hashlib.blake2b(key, digest_size=8).digest() for key in keys)
        self.identities["rank"][first:] = np.frombuffer(ranks, "<u8")
        return np.arange(first, len(self))

    def keep(self, is_kept: Flags) -> None:
        self.keys = [key for key, keeps in zip(self.keys, is_kept.tolist(), strict=True) if keeps]
        self.numbers = {key: number for number, key in enumerate(self.keys)}
        for name in _NEW:
            setattr(self, name, getattr(self, name)[is_kept])

    def add_channels(self, names: Iterable[str]) -> None:
        new = [name for name in names if name not in self.names]
        self.names += new
        self.channels = _grown(self.channels, 1, len(new), _NEW["channels"])
        self.since = _grown(self.since, 1, len(new), _NEW["since"])

    def compared_columns(self, names: Iterable[str]) -> list[int]:
        if new := [name for name in names if name not in self.compared]:
            self.compared += new
            self.standings = _grown(self.standings, 1, len(new), _NEW["standings"])
            self.groups = _grown(self.groups, 1, len(new), np.zeros((), GROUP))
        return list(map(self.compared.index, names))

    def saved(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        keys = [key.hex() for key in self.keys]
        names = {"keys": keys, "names": self.names, "compared": self.compared, "patterns": self.patterns}
        return names, {name: getattr(self, name) for name in (*_NEW, "groups")}

    def load(self, names: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self.keys = list(map(bytes.fromhex, names["keys"]))
        self.numbers = {key: number for number, key in enumerate(self.keys)}
        self.names, self.compared, self.patterns = names["names"], names["compared"], names["patterns"]
        for name in (*_NEW, "groups"):
            setattr(self, name, arrays[name].view(getattr(self, name).dtype))


def _grown(array: NDArray[Any], axis: int, count: int, new: NDArray[Any]) -> NDArray[Any]:
    shape = list(array.shape)
    shape[axis] += count
    grown = np.full(shape, new, array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown
