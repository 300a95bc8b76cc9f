"""Numbers such as -9999, which loggers write where they have no reading. Taken for readings, they page."""

import shlex
from collections.abc import Iterable, Iterator

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events, Floats, names_of
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.options import Unreadable

# Among the values of `missing`, this says that all other numbers are readings.
NO_MARKER = "none"
_NINES = [999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 99_999.9, 999_999, 9_999_999]
_ENDS_OF_TYPES = [32_767, 32_768, 65_535, 2**31 - 1, 2**32 - 1, 3.4028235e38, 9.96921e36]
# In single precision, as many devices hold them.
_SIZES = np.array([*_NINES, *_ENDS_OF_TYPES], np.float32)
_PLACEHOLDERS = np.concatenate([_SIZES, -_SIZES, np.array([-99.9, -99.99, -999, -999.25], np.float32)])
_FAR = 3  # times the range of the other readings


def checked_for_placeholders(
    batches: Iterable[Decoded], sample: Events, settings: FeedSettings
) -> Iterator[Decoded]:
    for batch in batches:
        refuse_placeholders(batch.events, sample, settings)
        yield batch


def refuse_placeholders(events: Events, sample: Events, settings: FeedSettings) -> None:
    """Raises Unreadable for one that lies far from its channel's other readings, here and in the sample."""
    if not len(events) or NO_MARKER in settings.missing:
        return
    extremes = np.array([np.fmin.reduce(events.values), np.fmax.reduce(events.values)])
    for end, place in zip(*_are_placeholders(extremes).nonzero(), strict=True):
        value, i = extremes[end, place], int(np.argmax(events.values[:, place] == extremes[end, place]))
        layout, both = events.layout(i), Events.joined([events, sample])
        readings = both.values[both.layout_ids == both.layouts.index(layout), place]
        others = readings[np.isfinite(readings) & ~_are_placeholders(readings)]
        if not len(others):
            continue
        low, high = others.min(), others.max()
        if max(low - value, value - high) > _FAR * (high - low) or value < 0 <= low:
            text = str(value).removesuffix(".0")
            unset, real = (shlex.quote(",".join([*settings.missing, word])) for word in (text, NO_MARKER))
            cause = f"{text} in {names_of(layout)[place]} looks like a placeholder for no reading"
            advice = f"set --missing={unset}, or --missing={real} if it is a true reading"
            raise Unreadable(f"{cause}; {advice}", events.positions.item(i))


def _are_placeholders(values: Floats) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _PLACEHOLDERS)
