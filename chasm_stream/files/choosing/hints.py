"""Signs in a sample that a setting is wanted, where only the person can know."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Events, Floats, Ints, Layout, width_of
from chasm_stream.feeds.mapping.encoded import NO_SCALE
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.numbers import looks_like_number
from chasm_stream.feeds.times import NO_TIME, SECOND
from chasm_stream.files.choosing.channels import holds_bare_decimals
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.placeholders import NO_MARKER
from chasm_stream.files.choosing.sample import FIRST_ROWS
from chasm_stream.files.options import listed

# The digits of markers that loggers use: nines, eights, and the ends of integer types.
_WELL_KNOWN = re.compile(r"9{2,}|8{4,}|[67]999|127|255|3276[78]|6553[45]|214748364[78]|4294967295")
_MARKERS_SHOWN = 5
_DURATIONS = {"d": 86_400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_ROUND_SECONDS = (1, 5, 10, 30, 60, 300, 900, 3600, 6 * 3600, 86_400)
_ROWS_TO_JUDGE_PACE = 50
_BURST_SECONDS = 0.1
_IRREGULAR = 2.5  # the ratio of the steps' quartiles; it is 4.8 for arrivals at random


def column_hints(columns: Sequence[Column], settings: FeedSettings) -> Iterator[str]:
    """For columns that are meant as channels."""
    words = defaultdict(list)
    for column in columns:
        if not column.is_numeric and holds_bare_decimals(column):
            yield f"{column.name} looks like decimals without a scale; {NO_SCALE}"
        elif column.has_some_numbers and np.isnan(column.numbers).sum() > len(column.cells) - len(
            column.filled
        ):
            odd = Counter(cell for cell in column.filled if not looks_like_number(cell))
            for word, count in odd.most_common(_MARKERS_SHOWN):
                if (count > 1 or not re.search("[0-9]", word)) and "," not in word and len(word) < 60:
                    words[word].append(column.name)
    yield from _marker_hint(words, settings)


def event_hints(events: Events, settings: FeedSettings) -> Iterator[str]:
    found: dict[str, list[str]] = defaultdict(list)
    for number, layout in enumerate(events.layouts[:100]):
        values = events.values[events.layout_ids == number, : width_of(layout)]
        for place in _with_repeated_extremes(values).tolist():
            for marker in _markers(values[:, place]):
                found[f"{marker:.17g}" if marker % 1 == 0 and abs(marker) < 1e15 else repr(marker)].append(
                    _name(layout, place)
                )
    yield from _marker_hint(found, settings)
    if not any(its.resample for its in settings.under_each_rule()):
        first = events.take(np.arange(min(len(events), FIRST_ROWS)))
        yield from list(_resampling_hint(first)) or _filling_hint(first)


def _marker_hint(found: dict[str, list[str]], settings: FeedSettings) -> Iterator[str]:
    if (markers := list(found)[:_MARKERS_SHOWN]) and NO_MARKER not in settings.missing:
        where = listed(list(dict.fromkeys(name for marker in markers for name in found[marker])), 8)
        option = shlex.quote(",".join([*settings.missing, *markers]))
        what = " and ".join(map(quoted, markers))
        yield f"{what} in {where} may mean that there is no reading; if so, set --missing={option}"


def _name(layout: Layout, place: int) -> str:
    return f"channel {place}" if isinstance(layout, int) else layout[place]


def _with_repeated_extremes(values: Floats) -> Ints:
    """The only columns that need a closer look."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return np.flatnonzero(sum(((values == end).sum(axis=0) > 1) | (np.abs(end) > 98) for end in ends))


def _markers(values: Floats) -> Iterator[float]:
    """Values that come again and again, exactly, far from all the others."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 8:
        return
    inner = distinct[3:-3]
    low, high = np.quantile(inner, [0.02, 0.98])
    for place in 0, 1, 2, -1, -2, -3:
        value = float(distinct[place])
        beyond = max(inner[0] - value, value - inner[-1]) / (high - low)
        digits = f"{abs(value):.10g}".replace(".", "").strip("0")
        is_known = (
            abs(value) > 1e20
            or _WELL_KNOWN.fullmatch(digits)
            or _WELL_KNOWN.fullmatch(f"{abs(value):.6g}".replace(".", ""))
        )
        is_the_only_negative = value <= -1 and value % 1 == 0 and distinct[place + 1] >= 0 and inner[0] >= 0
        repeats = counts[place] >= 3 and value != 0
        if (is_known and beyond > (0.5 if repeats else 3)) or (
            repeats and (beyond > 3 or is_the_only_negative)
        ):
            yield value


def _resampling_hint(events: Events) -> Iterator[str]:
    """A report that comes as several messages, each with one fresh reading, isn't several observations."""
    rows = defaultdict(list)
    for i, key in enumerate(events.keys):
        if events.times[i] != NO_TIME and width_of(events.layout(i)) > 1:
            rows[key].append(i)
    if not rows:
        return
    earlier, later = (
        np.array([i for its in rows.values() for i in its[part]], np.int64)
        for part in (slice(-1), slice(1, None))
    )
    steps = np.maximum(np.abs(events.times[later] / SECOND - events.times[earlier] / SECOND), 1e-4)
    widths = np.array([width_of(events.layout(i)) for i in later.tolist()])
    now, before = events.values[later], events.values[earlier]
    fresh = (np.isfinite(now) & (now != before)).sum(axis=1) / np.maximum(widths, 1)
    if len(steps) < 20:
        return
    ordered = np.sort(steps)
    cut = int(np.argmax((ordered[1:] / ordered[:-1])[len(steps) // 4 : -8])) + len(steps) // 4
    if ordered[cut + 1] > 10 * ordered[cut] and fresh[steps <= ordered[cut]].mean() < 0.6:
        interval = _duration(float(np.median(ordered[cut + 1 :])))
        cause = "rows come in bursts, in which most readings are absent or repeated"
    elif (present := np.isfinite(now).sum(axis=1) / widths).max() < 1 and present.mean() <= 0.5:
        interval = _duration(float(np.minimum(steps, ordered[-8]).mean() / max(present.mean(), 0.01)))
        cause = "no row has all the channels"
    else:
        return
    yield f"{cause}, which can hide changes or cause false alarms; --resample {interval} joins them"


def _filling_hint(events: Events) -> Iterator[str]:
    """Where rows come whenever something happens, their absence is news that no row carries."""
    key = max(Counter(events.keys).items(), key=itemgetter(1), default=(b"", 0))[0]
    own = np.flatnonzero(
        np.array([each == key for each in events.keys], np.bool_) & (events.times != NO_TIME)
    )
    own = own[np.argsort(events.times[own], kind="stable")]
    if len(own) < _ROWS_TO_JUDGE_PACE:
        return
    steps = np.diff(events.times[own] / SECOND)
    short, usual, long = np.quantile(steps, [0.25, 0.5, 0.75])
    # Kafka timestamps that are close together show only how the producer sends.
    if usual <= (0 if events.has_own_time.all() else _BURST_SECONDS) or long < _IRREGULAR * short:
        return
    moves = np.fmax.reduce(np.abs(np.diff(events.values[own], axis=0)), axis=1)
    least, typical = np.quantile(np.nan_to_num(moves), [0.05, 0.5])
    if least > typical / 2 > 0:
        yield (
            "rows seem to be sent only when a reading changes, so one that stays wrong would go unseen; "
            f"--resample {_round_duration(short)} --fill hold watches it in between"
        )
    else:
        yield (
            "rows come at irregular times, and only their readings are watched; to page when their rate "
            f"changes, use --resample {_round_duration(10 * usual)} --aggregate count --fill zero"
        )


def _round_duration(seconds: float) -> str:
    return _duration(min(_ROUND_SECONDS, key=lambda each: abs(np.log(each / max(seconds, 1)))))


def _duration(seconds: float) -> str:
    unit = next((unit for unit, size in _DURATIONS.items() if seconds > 0.98 * size), "ms")
    return f"{float(f'{seconds / _DURATIONS[unit]:.2g}'):g}{unit}"
