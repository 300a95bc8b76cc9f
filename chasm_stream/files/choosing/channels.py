"""Which columns are channels."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.mapping.encoded import NO_SCALE, packed_vector
from chasm_stream.feeds.mapping.paths import named_fields
from chasm_stream.feeds.settings import MOST_CHANNELS, FeedSettings
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.keys import ID_WORDS, key_cells
from chasm_stream.files.options import Choices, Unreadable, listed

# Why each column is no channel; None for one that is.
Reasons = dict[Column, str | None]

# Room for times, keys and notes beside the most channels.
MOST_COLUMNS = MOST_CHANNELS + 64
TIMES, ROW_NUMBERS = "times", "row numbers"
_DECIMALS = "decimals without a scale"
_NOT_READINGS = ("empty", "text", ROW_NUMBERS, TIMES)
_CALENDAR_WORDS = {"year", "month", "day", "hour", "minute", "week", "of"}
_CALENDAR_WORDS |= {"weekday", "dayofweek", "dayofyear"}
_PAYLOAD_WORDS = {"payload", "data", "body", "message", "msg", "value", "raw", "frame", "line"}
_RADIO_WORDS = {"rssi", "snr", "lsnr", "freq", "frequency", "airtime"}
_PACKED = re.compile(r"[A-Za-z0-9+/]{4,}=*")
_FRACTION = re.compile(r"\s*-?[0-9]{0,8}[.,][0-9]+(?:[eE][-+]?[0-9]+)?\s*")
_STARTS_WITH_A_NUMBER = re.compile(r"[-+<>~]?[0-9]+([.,][0-9]+)?\s|[-+<>~]?[0-9]+[.,][0-9]+[^-/.:0-9]")
_SHORT_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4}){0,5}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]{2}")


def refuse_if_too_wide(row: Sequence[str], settings: FeedSettings, number: int) -> None:
    """This looks at one row only, so that a refusal doesn't wait for the whole file."""
    if settings.fields or any("fields" in rule.settings for rule in settings.rules):
        return
    vectors = [len(vector) for cell in row[:MOST_COLUMNS] if (vector := packed_vector(cell)) is not None]
    count = len(row) if len(row) > MOST_COLUMNS else max(vectors, default=0)
    if MOST_CHANNELS < len(row) <= MOST_COLUMNS:
        count = max(count, sum(bool(_FRACTION.fullmatch(cell)) for cell in row))
    if count > settings.max_channels:
        raise too_wide(count, settings, number)


def too_wide(count: int, settings: FeedSettings, row: int | None = None) -> Unreadable:
    cause = f"{count} channels are more than max_channels ({settings.max_channels})"
    return Unreadable(f"{cause}; name the channels with --fields", row)


def why_not_a_channel(column: Column) -> str | None:
    if not column.filled:
        return "empty"
    if column.vector_length:
        return None
    if not column.is_numeric:
        if column.has_some_numbers:
            return None
        if 2 * sum(map(bool, map(_STARTS_WITH_A_NUMBER.match, column.glance))) > len(column.glance):
            return "numbers with text"
        return _DECIMALS if holds_bare_decimals(column) else "text"
    if column.has_mixed_units:
        return "numbers in mixed units"
    if not len(column.finite):
        return "empty"
    if not column.is_whole:
        return None
    steps = column.steps_between_neighbours()
    if len(steps) > 2 and (usual := np.median(steps)) and (steps == usual).mean() > 0.9:
        return ROW_NUMBERS
    if column.words[-1] == "id" or set(column.words) <= ID_WORDS or column.name.startswith("__index"):
        return "identifiers"
    if set(column.words) <= _CALENDAR_WORDS or column.words in (["ns"], ["nsec"], ["nanos"], ["usec"]):
        return TIMES
    return "flags of 0 and 1" if np.isin(column.finite, (0, 1)).all() else None


def refuse_if_only_an_envelope(reasons: Reasons) -> None:
    """Counters and signal strengths beside a payload that can't be read describe only its delivery."""
    channels = [column for column, reason in reasons.items() if not reason]
    if not channels or not all(c.is_whole or _RADIO_WORDS.intersection(c.words) for c in channels):
        return
    for column, reason in reasons.items():
        if reason and reason != TIMES and not column.is_numeric and _is_a_payload(column):
            cause = f"the readings seem to be packed in {column.name}, as in {quoted(column.filled[0])}"
            names = listed([column.name for column in channels], 8)
            raise Unreadable(
                f"{cause}, which can't be read; to watch {names} instead, name them with --fields"
            )


def _is_a_payload(column: Column) -> bool:
    if len(set(column.filled)) <= max(len(column.filled) / 4, 10):
        return False
    if _PAYLOAD_WORDS.intersection(column.words):
        return all(_PACKED.fullmatch(cell) or re.search("[0-9]", cell) for cell in column.glance)
    return all(len(re.findall(r"(?<![0-9.])[0-9]+\.[0-9]+(?![0-9.])", cell)) > 1 for cell in column.glance)


def holds_bare_decimals(column: Column) -> bool:
    text = "".join(column.glance)
    is_mixed = "=" in text or all(any(map(kind, text)) for kind in (str.isupper, str.islower, str.isdigit))
    return is_mixed and len(set(column.filled)) > 10 and all(map(_SHORT_BASE64.fullmatch, column.glance))


def note_left_out(reasons: dict[Column, str], keys: Sequence[Column], choices: Choices) -> None:
    by_reason = defaultdict(list)
    for column, reason in reasons.items():
        by_reason[reason].append(column.name)
        if reason not in _NOT_READINGS and _varies(column, keys):
            choices.left_out.append(column.name)
    for reason, names in by_reason.items():
        choices.say(f"left out, as {reason}: {listed(names)}" + f"; {NO_SCALE}" * (reason == _DECIMALS))


def with_units(settings: FeedSettings, columns: dict[str, Column]) -> FeedSettings:
    """`columns` are by item of `fields`."""
    names = dict(zip(settings.fields, (name for name, _ in named_fields(settings.fields)), strict=True))
    found = {names[text]: column.style.example for text, column in columns.items() if column.is_decorated}
    units = [f"{name}={unit}" for name, unit in found.items() if name not in settings.unit_of]
    return settings.model_copy(update={"units": (*settings.units, *units)})


def _varies(column: Column, keys: Sequence[Column]) -> bool:
    pairs = {pair for pair in zip(key_cells(keys, len(column.cells)), column.cells, strict=True) if pair[1]}
    return len(pairs) > len({key for key, _ in pairs})
