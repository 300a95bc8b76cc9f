"""A mapping that knows what has changed, so that only that need be saved."""

from collections.abc import Iterator
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Tracked(Generic[Value]):
    """Read `items` freely. After changing a value in place, `put` it again."""

    def __init__(self) -> None:
        self.items: dict[str, Value] = {}
        self._was_saved: dict[str, bool] = {}  # of those that have changed

    @property
    def changes(self) -> int:
        return len(self._was_saved)

    def put(self, name: str, value: Value) -> None:
        self._was_saved.setdefault(name, name in self.items)
        self.items[name] = value

    def pop(self, name: str) -> Value:
        if not self._was_saved.setdefault(name, True):
            del self._was_saved[name]
        return self.items.pop(name)

    def take_changes(self) -> Iterator[tuple[str, Value | None]]:
        """Yield each changed name with its value, which is None if the item is gone."""
        changed, self._was_saved = self._was_saved, {}
        return ((name, self.items.get(name)) for name in changed)
