"""A channel's reading, as a float that is NaN when the reading is missing."""

from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from math import nan

from chasm_stream.feeds.errors import BadMessage, quoted
from chasm_stream.feeds.mapping.encoded import NO_SCALE, scaled_decimal
from chasm_stream.feeds.mapping.paths import ABSENT
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.feeds.spellings.numbers import NumberStyle, looks_like_number

MAX_NAME_LENGTH = 256


class Readings:
    """If `lenient`, whatever is no number is missing."""

    def __init__(self, settings: FeedSettings, lenient: bool = False) -> None:
        self.markers = Markers(settings.missing)
        self._styles = {name: NumberStyle.like(example) for name, example in settings.unit_of.items()}
        self._lenient, self._only_counts = lenient, settings.aggregate == "count"

    def parse(self, value: object, channel: str | int) -> float:
        number = self.number(value, channel)
        if number is None and self._only_counts:
            return 1.0
        if number is not None or self._lenient:
            return nan if number is None else number
        hint = "; if it means that there is no reading, set `missing`" if type(value) is str else ""
        if type(value) is str and looks_like_number(value):
            hint = "; `units` reads numbers with a unit or a comma"
        elif type(value) is str and value.endswith("="):
            hint = f"; if it is a decimal, {NO_SCALE}"
        cause = f"channel {quoted(channel)} is {quoted(value)}, which is not a number"
        raise BadMessage("not_a_number", cause + hint)

    def number(self, value: object, channel: str | int) -> float | None:
        if value is None or value is ABSENT:
            return nan
        if isinstance(value, float | int | str | Decimal) and not isinstance(value, bool):
            try:
                return float(value)
            except (ValueError, OverflowError):
                pass
        if isinstance(value, str | bool) and self.markers.include(str(value)):
            return nan
        if isinstance(value, str) and (style := self._styles.get(str(channel))):
            with suppress(ValueError):
                return style.read(value)
        return scaled_decimal(value)


def has_members(value: object) -> bool:
    return type(value) is list or (type(value) is dict and scaled_decimal(value) is None)


def check_width(width: int, max_channels: int) -> None:
    if not width:
        raise BadMessage("no_values", "the list of values is empty")
    if width > max_channels:
        raise BadMessage("too_many_channels", f"{width} channels are more than max_channels ({max_channels})")


def check_names(names: Collection[str]) -> None:
    longest = max(names, key=len)
    if len(longest) > MAX_NAME_LENGTH:
        raise BadMessage("too_large", f"channel name {quoted(longest)} is over {MAX_NAME_LENGTH} characters")
    if len(set(names)) < len(names):
        raise BadMessage("wrong_channels", f"two channels have the same name in {quoted(names)}")
