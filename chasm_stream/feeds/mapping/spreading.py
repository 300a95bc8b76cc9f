"""The `each` setting: a copy of a message for each item of a list, with the item in the list's place."""

from typing import Any

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.keys import scalar_text
from chasm_stream.feeds.mapping.paths import EVERY, Choice, Path, opened

# Where `*` went through an object, the name of the member.
MEMBER_NAME = "@name"
# Each copy is mapped by itself, so what the copies share is worked on once for each.
_MOST_REPEATED = 10_000_000
_FEW_COPIES = 16
_CHARACTERS_OF_A_VALUE = 16


def spread(path: Path, document: Any) -> list[Any] | None:
    """Return a copy of the message for each item at the path, or None if nothing is there."""
    return _Spreading(() if path.text == "." else path.steps).copies(document, 0)


class _Spreading:
    def __init__(self, steps: tuple[str | Choice, ...]) -> None:
        self._steps, self._repeated = steps, 0

    def copies(self, value: Any, at: int) -> list[Any] | None:
        value = opened(value)
        if at == len(self._steps):
            return value if type(value) is list else [value]
        step = self._steps[at]
        name = step.literal if isinstance(step, Choice) else step
        if type(value) is dict and name in value:
            return self._placed(value, name, self.copies(value[name], at + 1))
        if isinstance(step, Choice):
            items = [
                item
                for item in step.list_in(value)
                if step.name in (None, scalar_text(step.by.find(item))) and step.passes(item)
            ]
            others = {n: m for n, m in value.items() if n != step.holder} if type(value) is dict else {}
            return self._placed(others, name, self._of_all(items, at + 1))
        if type(value) is list and step == EVERY:
            return self._of_all(value, at + 1) if value else []
        if type(value) is list and step.isdecimal() and int(step) < len(value):
            return self._placed({}, step, self.copies(value[int(step)], at + 1))
        if type(value) is dict and step == EVERY:
            return self._of_members(value, at + 1)
        return None

    def _of_all(self, items: list[Any], at: int) -> list[Any] | None:
        """An item that lacks the rest of the path, such as a heartbeat among trades, gives nothing."""
        found = [copies for item in items if (copies := self.copies(item, at)) is not None]
        return [copy for copies in found for copy in copies] if found else None

    def _of_members(self, value: dict[str, Any], at: int) -> list[Any] | None:
        found = {
            name: copies
            for name, member in value.items()
            if (type(member) is list or at < len(self._steps))
            and (copies := self.copies(member, at)) is not None
        }
        others = {name: member for name, member in value.items() if name not in found}
        self._count(others, None, sum(map(len, found.values())))
        copies = [others | {MEMBER_NAME: name, EVERY: copy} for name, its in found.items() for copy in its]
        return copies if found else None

    def _placed(self, holder: dict[str, Any], name: str, items: list[Any] | None) -> list[Any] | None:
        if items is None:
            return None
        self._count(holder, name, len(items))
        return [{**holder, name: item} for item in items]

    def _count(self, holder: dict[str, Any], own: str | None, copies: int) -> None:
        if copies > _FEW_COPIES:
            self._repeated += copies * sum(_size(member) for name, member in holder.items() if name != own)
        if self._repeated > _MOST_REPEATED:
            cause = f"`each` would repeat more than {_MOST_REPEATED:,} values that the items share"
            raise BadMessage("too_large", cause)


def _size(value: Any) -> int:
    if type(value) in (list, dict):
        return 1 + sum(map(_size, value.values() if type(value) is dict else value))
    return 1 + len(value) // _CHARACTERS_OF_A_VALUE if isinstance(value, str | bytes) else 1
