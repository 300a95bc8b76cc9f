"""The partition in which each imported key's events will arrive. Only the producers decide that."""

import struct
import zlib
from collections.abc import Callable, Mapping
from typing import NamedTuple

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.keys import key_text

_WORD = 0xFFFFFFFF
# A few keys may have been sent by hand, or before partitions were added.
_AGREEMENT = 0.9
_CANT_PLACE = "Can't tell in which partition to put"
_SEND_FIRST = "Let the producers send every key to the input topic first"
_OR_LEAVE_OUT = "With --partitioner, keys that still can't be placed are left out."


def _murmur2(key: bytes) -> int:
    factor, whole = 0x5BD1E995, len(key) & ~3
    mixed = 0x9747B28C ^ len(key)
    for (word,) in struct.iter_unpack("<I", key[:whole]):
        word = word * factor & _WORD
        mixed = (mixed * factor ^ (word ^ word >> 24) * factor) & _WORD
    if key[whole:]:
        mixed = (mixed ^ int.from_bytes(key[whole:], "little")) * factor & _WORD
    mixed = (mixed ^ mixed >> 13) * factor & _WORD
    return (mixed ^ mixed >> 15) & _WORD >> 1


def _fnv1a(key: bytes) -> int:
    mixed = 0x811C9DC5
    for byte in key:
        mixed = (mixed ^ byte) * 0x01000193 & _WORD
    return min(mixed, _WORD + 1 - mixed)


# These are the defaults of Java clients, of librdkafka, and of Go's Sarama.
PARTITIONERS: dict[str, Callable[[bytes], int]] = {"murmur2": _murmur2, "crc32": zlib.crc32, "fnv1a": _fnv1a}


class Arrivals(NamedTuple):
    """What the input's newest messages show, by the key of the stream."""

    partitions: Mapping[bytes, int]  # only of messages that are newer than the file
    kafka_keys: Mapping[bytes, bytes]  # empty for a message that has none


def place_keys(
    before: Mapping[bytes, int],
    count_before: int,
    arrivals: Arrivals,
    count: int,
    partitioner: str | None,
    is_key_mapped: bool,
    say: Callable[[str], None],
) -> dict[bytes, int]:
    """`before` is where the keys were, among `count_before` partitions. Some may get no place."""
    seen, kafka_keys = arrivals
    places = {key: seen[key] for key in before if key in seen}
    unseen = [key for key in before if key not in seen]
    if count == 1 or not unseen:
        return dict.fromkeys(unseen, 0) | places
    fit_now = _explaining(seen, kafka_keys, count)
    fit_before = _explaining(before, kafka_keys, count_before)
    stayed = [before[key] == number for key, number in places.items()]
    if not partitioner and count == count_before and (_mostly(stayed) if stayed else not seen or not fit_now):
        return places | {key: before[key] for key in unseen}

    # Producers hash the Kafka key, which need not be the stream's.
    if kafka_keys:
        are_kafka_keys = _mostly([key == kafka_key for key, kafka_key in kafka_keys.items()])
    else:
        are_kafka_keys = bool(fit_before) or not is_key_mapped
    hashed = {key: kafka_keys.get(key, key if are_kafka_keys else None) for key in unseen}
    if unknown := [key for key, kafka_key in hashed.items() if not kafka_key]:
        why = f"{_some(unknown)}: the keys are not the messages' Kafka keys, which producers go by"
        if not partitioner or len(unknown) == len(before):
            raise ChasmError(f"{_CANT_PLACE} {why}. {_SEND_FIRST}. {_OR_LEAVE_OUT}")
        say(f"Leaving out {why}. They will learn again. {_SEND_FIRST}, and import with --overwrite.")
    elif not kafka_keys and count_before <= 1 and (is_key_mapped or partitioner):
        say(
            f"No message shows it yet, so {len(unseen):,} keys are taken to be their messages' Kafka keys. "
            f"If not, they will learn again. {_SEND_FIRST}, and import with --overwrite."
        )

    if not partitioner:
        fitting = [name for name in fit_now if name in fit_before] or (fit_now if seen else [])
        partitioner = _choose(fitting, unseen, say)
    elif partitioner not in fit_now:
        say(f"The input's messages are not where {partitioner} would put them. Check --partitioner.")
    partition_of = PARTITIONERS[partitioner]
    return places | {key: partition_of(kafka_key) % count for key, kafka_key in hashed.items() if kafka_key}


def _choose(fitting: list[str], unseen: list[bytes], say: Callable[[str], None]) -> str:
    if not fitting:
        raise ChasmError(
            f"{_CANT_PLACE} {_some(unseen)}: no usual partitioner explains where keys go. "
            f"{_SEND_FIRST}, or name a --partitioner."
        )
    if len(fitting) > 1:
        say(
            f"Nothing shows yet how the producers partition keys, so {len(unseen):,} are placed as Java "
            "clients would. For librdkafka, import again with --overwrite --partitioner crc32."
            if fitting[0] == "murmur2"
            else f"Few keys show how the producers partition them. Taking it to be by {fitting[0]}."
        )
    return fitting[0]


def _explaining(places: Mapping[bytes, int], kafka_keys: Mapping[bytes, bytes], count: int) -> list[str]:
    hashed = [(kafka_keys.get(key) or key, number) for key, number in places.items()]
    return [
        name
        for name, partition_of in PARTITIONERS.items()
        if count <= 1 or _mostly([partition_of(key) % count == number for key, number in hashed])
    ]


def _some(keys: list[bytes]) -> str:
    return f"{key_text(keys[0])!r} and {len(keys) - 1:,} more keys"


def _mostly(agreements: list[bool]) -> bool:
    return sum(agreements) >= _AGREEMENT * len(agreements)
