"""Kafka timestamps, read only when asked for. That is slow, and most events have a time of their own."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import overload

from confluent_kafka import Message


class Timestamps(Sequence[int]):
    def __init__(self, messages: list[Message]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def __iter__(self) -> Iterator[int]:
        return map(itemgetter(1), map(Message.timestamp, self._messages))

    @overload
    def __getitem__(self, place: int) -> int: ...

    @overload
    def __getitem__(self, place: slice) -> "Timestamps": ...

    def __getitem__(self, place: int | slice) -> "int | Timestamps":
        if isinstance(place, slice):
            return Timestamps(self._messages[place])
        return self._messages[place].timestamp()[1]
