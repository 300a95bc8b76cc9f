"""Which of the channels each key has, as `fields` and a rule for each other kind of key."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any

import numpy as np

from chasm_stream.feeds.events import Events, Floats
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.mapping.paths import split_field
from chasm_stream.feeds.rules import Matcher, Rule, patterns_for
from chasm_stream.feeds.settings import MOST_CHANNELS, FeedSettings
from chasm_stream.files.choosing.channels import too_wide, with_units
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.options import Choices, listed

# Reads the sample or, if told to, the whole input, and takes whatever is no number for missing.
Census = Callable[[FeedSettings, bool], Iterable[Events]]

# The detector fills the holes in a channel, but can't learn one that is nearly all holes.
_LEAST_SHARE = 0.25
# A channel that is absent at either end for long would alarm there, and blur the others.
_LEAST_SPAN = 0.8
# With fewer readings, a few holes at an end would look like a channel that has stopped.
_FEWEST_FOR_A_SPAN = 100
_GROUPS_SHOWN = 8


def with_fields(
    settings: FeedSettings, columns: list[Column], census: Census, choices: Choices
) -> tuple[FeedSettings, dict[Column, str]]:
    """Settings that name the columns, and why any are left out after all."""
    vector = next((column for column in columns if column.vector_length), None)
    left_out = {column: "they stand beside a vector" for column in columns if vector not in (None, column)}
    if not (columns := [column for column in columns if column not in left_out]):
        return settings, {}
    if len(columns) > (MOST_CHANNELS if any(c.share_missing for c in columns) else settings.max_channels):
        raise too_wide(len(columns), settings)
    fields = {_field(column): column for column in columns}
    settings = with_units(settings.model_copy(update={"fields": tuple(fields)}), fields)
    groups = {} if vector else _groups(settings, census, columns, left_out, choices.needed)
    groups, rules = groups or {tuple(columns): []}, []
    usual = max(groups, key=lambda channels: (bool(channels), len(groups[channels])))
    for shown, (channels, keys) in enumerate(groups.items()):
        if len(channels) > settings.max_channels:
            raise too_wide(len(channels), settings)
        if shown < _GROUPS_SHOWN:
            whose = f" of {listed(list(map(key_text, keys)), 5)}" if len(groups) > 1 else ""
            names = listed([column.name for column in channels]) or "none, so left out"
            choices.say(f"channels{whose}: {names} (--fields names others)")
        if channels != usual:
            rules += _rules(
                settings, keys, {"fields": tuple(map(_field, channels))} if channels else {"ignore": True}
            )
    if len(groups) > _GROUPS_SHOWN:
        choices.say(f"and {len(groups) - _GROUPS_SHOWN:,} more kinds of key, which --print-config lists")
    chosen = {"fields": tuple(map(_field, usual)), "rules": (*rules, *settings.rules)}
    return settings.model_copy(update=chosen), left_out


def _field(column: Column) -> str:
    looks_named = split_field(column.path)[0] is not None or column.path.startswith("=")
    return f"{column.name.replace('=', ' ')}={column.path}" if looks_named else column.path


def _rules(settings: FeedSettings, keys: list[bytes], own: dict[str, Any]) -> list[Rule]:
    """Only one rule applies to a key, so each keeps what its own rule has set."""
    given = [*(rule.model_dump(exclude_unset=True) for rule in settings.rules), {}]
    matcher, by_rule = Matcher(settings.rules), defaultdict(list)
    for key in keys:
        by_rule[matcher.number_of(key)].append(key)
    return [Rule(**given[number] | {"match": patterns_for(its)} | own) for number, its in by_rule.items()]


def _groups(
    settings: FeedSettings,
    census: Census,
    columns: list[Column],
    left_out: dict[Column, str],
    needed: frozenset[str],
) -> dict[tuple[Column, ...], list[bytes]]:
    """The keys that have each set of columns."""
    roomy = settings.model_copy(update={"max_channels": MOST_CHANNELS})
    keys, shares, spans = _presence(settings, census(roomy, False))
    if (shares <= 2 * _LEAST_SHARE).any() or (spans < (1 + _LEAST_SPAN) / 2).any():
        keys, shares, spans = _presence(settings, census(roomy, True))
    # A word where a number should be costs the whole row.
    least = np.where([column.is_numeric for column in columns], _LEAST_SHARE, 2 * _LEAST_SHARE)
    has, is_needed = shares > 0, [bool({column.name, column.last_name} & needed) for column in columns]
    thin = has & (shares < least)
    kept = has & (is_needed | (spans >= _LEAST_SPAN) & (~thin | bool(settings.resample)))
    for place in np.flatnonzero((has & ~kept).any(axis=0)).tolist():
        reason = "often missing" if thin[:, place].any() else "they start late or end early"
        reason = reason if columns[place].is_numeric else "mostly text"
        left_out[columns[place]] = reason + ", for some keys" * bool(kept[:, place].any())
    groups = defaultdict(list)
    for key, its in zip(keys, kept, strict=True):
        groups[tuple(compress(columns, its))].append(key)
    return groups


def _presence(settings: FeedSettings, batches: Iterable[Events]) -> tuple[list[bytes], Floats, Floats]:
    """The keys whose channels no rule has settled, and two shares of each one's rows for each column.

    The first counts the readings, against the fullest column. The second goes from the first to the last.
    """
    matcher, width = Matcher(settings.rules), len(settings.fields)
    is_open = np.array([not (rule.ignore or "fields" in rule.settings) for rule in settings.rules] + [True])
    places: dict[bytes, int] = {}
    counts, first, last = np.zeros((3, 0, width), np.int64)
    for events in batches:
        events = events.take(np.flatnonzero(is_open[matcher.numbers_of(events.keys)]))
        rows = np.array([places.setdefault(key, len(places)) for key in events.keys], np.int64)
        if more := len(places) - len(counts):
            counts, last = (np.pad(table, ((0, more), (0, 0))) for table in (counts, last))
            first = np.pad(first, ((0, more), (0, 0)), constant_values=2**62)
        filled, columns = np.isfinite(events.values[:, :width]).nonzero()
        cells = rows[filled] * width + columns
        np.add.at(counts.reshape(-1), cells, 1)
        np.minimum.at(first.reshape(-1), cells, events.positions[filled])
        np.maximum.at(last.reshape(-1), cells, events.positions[filled])
    most = counts.max(axis=1, keepdims=True)
    whole = last.max(axis=1, keepdims=True) - first.min(axis=1, keepdims=True)
    spans = np.where(most < _FEWEST_FOR_A_SPAN, 1, (last - first) / np.maximum(whole, 1))
    return list(places), counts / np.maximum(most, 1), spans
