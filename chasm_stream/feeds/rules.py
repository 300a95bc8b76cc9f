"""Settings for the keys that match a pattern."""

import difflib
import fnmatch
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.keys import key_text

Section = TypeVar("Section", bound=BaseModel)

# The other settings of a feed are needed before a message's key is known.
MAPPING_SETTINGS = (
    "fields",
    "time",
    "time_unit",
    "time_format",
    "time_zone",
    "missing",
    "units",
    "channel_from",
    "channels",
    "resample",
)
_OF_TIMING = ("aggregate", "fill", "allowed_lateness", "late", "max_gap")
_SETTINGS = (*MAPPING_SETTINGS, *_OF_TIMING, "derive", "watch", "siblings", *DetectorSettings.model_fields)
_WILDCARD = re.compile(r"[*?[]")


class Rule(BaseModel):
    """Its other members are settings. One that is null goes back to its default."""

    model_config = ConfigDict(frozen=True, extra="allow", coerce_numbers_to_str=True)

    match: Annotated[
        tuple[str, ...], BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
    ] = Field(min_length=1)
    name: str | None = None
    ignore: bool = False

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.settings:
            if name not in _SETTINGS:
                close = difflib.get_close_matches(name, _SETTINGS, n=1)
                hint = f"did you mean {close[0]}?" if close else f"it can set {', '.join(_SETTINGS)}"
                raise ValueError(f"rule {self.label!r} can't set {name!r}; {hint}")
        return self

    @property
    def label(self) -> str:
        return self.name or ", ".join(self.match[:3]) + (", ..." if len(self.match) > 3 else "")

    @property
    def settings(self) -> dict[str, Any]:
        return {name.replace("-", "_"): value for name, value in (self.model_extra or {}).items()}

    def over(self, section: Section) -> Section:
        """The section's settings as they are for this rule's keys. Raises ValueError."""
        model = type(section)
        values = {name: getattr(section, name) for name in section.model_fields_set - {"rules", "baskets"}}
        values |= {name: value for name, value in self.settings.items() if name in model.model_fields}
        try:
            return model(**{name: value for name, value in values.items() if value is not None})
        except ValidationError as error:
            problem = error.errors(include_input=False)[0]
            cause = [*map(str, problem["loc"][:1]), problem["msg"].removeprefix("Value error, ")]
            raise ValueError(f"rule {self.label!r}: {': '.join(cause)}") from None


class Matcher:
    """Gives each key the number of the first rule that matches it, or else the number of rules."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._none = len(rules)
        self._exact: dict[str, int] = {}
        groups: list[str] = []
        for number, rule in enumerate(rules):
            for pattern in rule.match:
                if _WILDCARD.search(pattern):
                    groups.append(f"(?P<r{number}_{len(groups)}>{fnmatch.translate(pattern)})")
                else:
                    self._exact.setdefault(pattern, number)
        self._patterns = re.compile("|".join(groups) or "(?!)")
        self._numbers = {name: int(name[1:].partition("_")[0]) for name in self._patterns.groupindex}

    def number_of(self, key: bytes) -> int:
        text = key_text(key)
        match = self._patterns.match(text)
        by_pattern = self._numbers[match.lastgroup or ""] if match else self._none
        return min(by_pattern, self._exact.get(text, self._none))

    def numbers_of(self, keys: Sequence[bytes]) -> NDArray[np.int64]:
        known = {key: self.number_of(key) for key in set(keys)}
        return np.fromiter(map(known.__getitem__, keys), np.int64, len(keys))


def patterns_for(keys: Iterable[bytes]) -> tuple[str, ...]:
    """Patterns that match just these keys."""
    return tuple(_WILDCARD.sub(r"[\g<0>]", key_text(key)) for key in keys)
