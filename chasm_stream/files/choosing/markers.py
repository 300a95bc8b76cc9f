"""Values that may stand for no reading. Taken for readings they page, and only the person can know."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Events, Flags, Floats, names_of
from chasm_stream.feeds.mapping.encoded import NO_SCALE
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.numbers import looks_like_number
from chasm_stream.files.choosing.channels import holds_bare_decimals
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.options import Say, Unreadable, listed

# Among the values of `missing`, this says that all other numbers are readings.
_NO_MORE = "none"
_NINES = [999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 99_999.9, 999_999, 9_999_999]
_ENDS_OF_TYPES = [32_767, 32_768, 65_535, 2**31 - 1, 2**32 - 1]
# These are in single precision, as many devices hold them.
_SIZES = np.array([*_NINES, *_ENDS_OF_TYPES], np.float32)
_PLACEHOLDERS = np.concatenate([_SIZES, -_SIZES, np.array([-99.9, -99.99, -999, -999.25], np.float32)])
_FAR = 3  # times the range of the other readings
_SHOWN = 5


def refuse_placeholders(events: Events, sample: Events, settings: FeedSettings) -> None:
    """Raises Unreadable for a number such as -9999, far from the other readings here and in the sample."""
    if not len(events) or _NO_MORE in settings.missing:
        return
    extremes = np.array([np.fmin.reduce(events.values), np.fmax.reduce(events.values)])
    for end, place in np.argwhere(_are_placeholders(extremes)):
        value, i = extremes[end, place], int(np.argmax(events.values[:, place] == extremes[end, place]))
        layout, both = events.layout(i), Events.joined([events, sample])
        readings = both.values[both.layout_ids == both.layouts.index(layout), place]
        if _lies_apart(value, readings[np.isfinite(readings) & ~_are_placeholders(readings)]):
            cause = f"{_text(value)} in {names_of(layout)[place]} looks like a placeholder for no reading"
            options = f"{_option(settings, [_text(value)])}, or {_option(settings, [_NO_MORE])}"
            raise Unreadable(f"{cause}; set {options} if it is a true reading", events.positions.item(i))


def number_hints(sample: Events, settings: FeedSettings, say: Say) -> None:
    """Any other number that comes again and again, far from the rest, may as well be a sensor's fault."""
    found = defaultdict(list)
    for number, layout in enumerate(sample.layouts[:100]):
        for name, values in zip(names_of(layout), sample.values[sample.layout_ids == number].T, strict=False):
            distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
            for place in (0, 1, 2, -1, -2, -3) if len(distinct) >= 8 else ():
                value, others = distinct[place], distinct[place + 1 : -3] if place >= 0 else distinct[3:place]
                if counts[place] >= 3 and value and _lies_apart(value, others):
                    found[_text(value)].append(name)
    _hint(found, settings, say)


def word_hints(channels: Sequence[Column], settings: FeedSettings, say: Say) -> None:
    found = defaultdict(list)
    for column in channels:
        if not column.is_numeric and holds_bare_decimals(column):
            say(f"{column.name} looks like decimals without a scale; {NO_SCALE}")
        elif column.has_some_numbers and len(column.finite) < len(column.filled):
            for word, count in Counter(filterfalse(looks_like_number, column.filled)).most_common(_SHOWN):
                if (count > 1 or not re.search("[0-9]", word)) and "," not in word and len(word) < 60:
                    found[word].append(column.name)
    _hint(found, settings, say)


def _are_placeholders(values: Floats) -> Flags:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _PLACEHOLDERS)


def _lies_apart(value: float, others: Floats) -> bool:
    if not len(others):
        return False
    low, high = others.min(), others.max()
    return bool(max(low - value, value - high) > _FAR * (high - low) or (value <= -1 and low >= 0))


def _hint(found: dict[str, list[str]], settings: FeedSettings, say: Say) -> None:
    if (markers := list(found)[:_SHOWN]) and _NO_MORE not in settings.missing:
        where = listed(list(dict.fromkeys(name for marker in markers for name in found[marker])), 8)
        what = " and ".join(map(quoted, markers))
        say(f"{what} in {where} may mean that there is no reading; if so, set {_option(settings, markers)}")


def _option(settings: FeedSettings, markers: list[str]) -> str:
    return f"--missing={shlex.quote(','.join([*settings.missing, *markers]))}"


def _text(number: float) -> str:
    return str(number).removesuffix(".0")
