"""Paths into a message, and the settings that are written with them.

Not JMESPath or JSONPath: a path also names its channel, is written from a sample as well as read, and is
followed a step at a time through a whole batch. Those libraries give only the values of one message.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Final, NamedTuple

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.formats.json_text import parse_json
from chasm_stream.feeds.keys import scalar_text

ABSENT: Final = object()
EVERY = "*"
TOPIC = "@topic"
# The lists that one message's paths have looked into: by list and by naming member, the items by name.
Indexes = dict[tuple[int, str], dict[str | None, Any]]

BRACKETS = r"\[(?:[^\\\]=]|\\.)++=(?:[^\\\]]|\\.)*+\]"
_STEP = re.compile(rf"(?:{BRACKETS}|\\\.|[^.])*", re.DOTALL)
_CHOOSING_STEP = re.compile(rf"(.*?)({BRACKETS})", re.DOTALL)
_TEST = re.compile(r"((?:[^\\=&]|\\.)+)=((?:[^\\&]|\\.)*)", re.DOTALL)
_BEFORE_EQUALS = re.compile(rf"(?:{BRACKETS}|[^=])*+", re.DOTALL)
_DEEPEST_IN_A_STRING = 32


class Choice(NamedTuple):
    """The step `tags[id=flow&good=true]`: the item of a list that has a name. The last, if several do."""

    literal: str  # a member that is really called this comes first
    holder: str
    by: "Path"
    name: str | None  # None for `*`, which chooses them all
    tests: tuple[tuple["Path", str], ...]  # an item that fails one holds no reading

    @staticmethod
    def parse(step: str) -> "Choice | str":
        literal, match = step.replace("\\.", "."), _CHOOSING_STEP.fullmatch(step)
        pairs = _TEST.findall(match[2][1:-1]) if match else []
        if not (match and pairs):
            return literal
        (by, name), *tests = [(Path.parse(path), re.sub(r"\\(.)", r"\1", text)) for path, text in pairs]
        holder = match[1].replace("\\.", ".")
        return Choice(literal, holder, by, None if pairs[0][1] == "*" else name, tuple(tests))

    def list_in(self, document: Any) -> list[Any]:
        items = document.get(self.holder) if self.holder and type(document) is dict else document
        items = opened(items)
        return items if type(items) is list else []

    def items(self, document: Any, indexes: Indexes) -> dict[str | None, Any]:
        if not (items := self.list_in(document)):
            return {}
        if (place := (id(items), self.by.text)) not in indexes:
            indexes[place] = {scalar_text(self.by.find(item)): item for item in items}
            indexes[place].pop(None, None)
        return indexes[place]

    def passes(self, item: Any) -> bool:
        return all(scalar_text(path.find(item)) == text for path, text in self.tests)


@dataclass(frozen=True)
class Path:
    r"""Names and array indices joined by dots. `\.` is a dot in a name; `@key` starts at the Kafka key."""

    text: str
    steps: tuple[str | Choice, ...]
    in_key: bool

    @staticmethod
    def parse(text: str) -> "Path":
        steps, at = [], 0
        while at <= len(text) and (step := _STEP.match(text, at)):
            steps.append(Choice.parse(step[0]))
            at = step.end() + 1
        in_key = steps[0] == "@key"
        return Path(text, tuple(steps[in_key:]), in_key)

    @property
    def chooses(self) -> bool:
        return any(isinstance(step, Choice) or step == EVERY for step in self.steps)

    @property
    def last_name(self) -> str:
        """The name of the item that it chooses, or else its last step."""
        names = [step for step in self.steps if isinstance(step, str)]
        for step in self.steps:
            if isinstance(step, Choice):
                names.append(step.literal if step is self.steps[-1] else step.name or step.holder)
        return names[-1] if names and names[-1] else self.text

    def find(self, document: Any, indexes: Indexes | None = None, start: int = 0) -> Any:
        for step in self.steps[start:]:
            start += 1
            if type(document) is str:
                document = opened(document)
            if isinstance(step, Choice):
                return self._choose(step, document, {} if indexes is None else indexes, start)
            if step == EVERY and not (type(document) is dict and EVERY in document):
                if type(document) is list:
                    return self._only(document, indexes, start)
                # `each` has put the item in its list's place.
            elif type(document) is dict:
                document = document.get(step, ABSENT)
            elif type(document) is list and step.isdecimal() and int(step) < len(document):
                document = document[int(step)]
            else:
                return ABSENT
        return document

    def _choose(self, step: Choice, document: Any, indexes: Indexes, rest: int) -> Any:
        if type(document) is dict and step.literal in document:
            return self.find(document[step.literal], indexes, rest)

        def within(item: Any) -> Any:
            return self.find(item, indexes, rest) if step.passes(item) else None

        items = step.items(document, indexes)
        if step.name is None:
            return {name: within(item) for name, item in items.items()} or ABSENT
        return within(items[step.name]) if step.name in items else ABSENT

    def _only(self, items: list[Any], indexes: Indexes | None, rest: int) -> Any:
        found = [value for item in items if (value := self.find(item, indexes, rest)) is not ABSENT]
        if len(found) > 1:
            cause = f"{len(found)} items have {self.text!r}; `each` makes an event of every item"
            raise BadMessage("wrong_channels", cause)
        return found[0] if found else ABSENT


def opened(value: Any) -> Any:
    """The object or array that a string holds as JSON, as bridges wrap a payload. Else the value itself."""
    return _parsed(value) if type(value) is str and value.lstrip()[:1] in ("{", "[") else value


@lru_cache(maxsize=4)  # each of a message's paths goes into the same string
def _parsed(text: str) -> Any:
    with suppress(BadMessage, UnicodeError):
        return parse_json(text.encode(), _DEEPEST_IN_A_STRING)
    return text


def plain_path(text: str) -> str:
    """Remove a path's `*` steps, since the copies that `each` makes don't have them."""
    return re.sub(r"(?<![^.])(?<!\\\.)\*(\.|$)", "", text).removesuffix(".")


def step_text(name: object) -> str:
    return str(name).replace(".", "\\.")


def choice_text(tests: Sequence[tuple[str, str]]) -> str:
    escaped = [path + "=" + re.sub(r"[\\\]&*]", r"\\\g<0>", text) for path, text in tests]
    return f"[{'&'.join(escaped)}]"


class Condition(NamedTuple):
    """One item of the `where` setting."""

    path: Path
    allowed: frozenset[str]

    @staticmethod
    def parse(text: str) -> "Condition":
        path, values = _split_at_equals(text)
        return Condition(Path.parse(path.strip()), frozenset(value.strip() for value in values.split("|")))


def split_field(text: str) -> tuple[str | None, str]:
    """The name, if one is given, and the path of an item of the `fields` setting."""
    name, path = _split_at_equals(text)
    return (name.strip(), path.strip()) if name and path else (None, text)


def named_fields(fields: Sequence[str]) -> list[tuple[str, Path]]:
    """Give each path its stated name, else its last step if that tells it from the others, else all of it."""
    parsed = [(name, Path.parse(path)) for name, path in map(split_field, fields)]
    short = [name or path.last_name for name, path in parsed]
    uses = Counter(short)
    return [
        (name or (last if uses[last] == 1 and not last.isdecimal() else path.text), path)
        for (name, path), last in zip(parsed, short, strict=True)
    ]


def _split_at_equals(text: str) -> tuple[str, str]:
    before = _BEFORE_EQUALS.match(text)
    assert before
    return before[0], text[before.end() + 1 :]
