"""What a key's columns, curves and limits stand for, so that its state can follow a change in them."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.detector.relations.roles import Bound, Curve, Roles

NEW = -1


class Column(NamedTuple):
    name: str
    source: int = 0  # tells derived channels of one name apart
    is_watched: bool = True
    is_given: bool = False


class Moves(NamedTuple):
    """The old number of each of a key's new columns, curves and limits, or NEW if it had none."""

    columns: list[int]
    faults: list[int]  # by column too; a channel keeps its open page even where it has to learn anew
    curves: list[int]
    bounds: list[int]


class Meaning(NamedTuple):
    columns: tuple[Column, ...]
    curves: tuple[tuple[tuple[str, int], ...], ...] = ()  # the name and source of a channel and its drivers
    bounds: tuple[str, ...] = ()

    @staticmethod
    def of(names: Sequence[str], sources: Sequence[int], roles: Roles) -> "Meaning":
        given, channels = {curve.column for curve in roles.curves}, list(zip(names, sources, strict=True))
        return Meaning(
            tuple(
                Column(*channels[j], j not in roles.unwatched, j in given)
                for j in range(len(names) - roles.drivers)
            ),
            tuple(tuple(channels[j] for j in (curve.column, *curve.drivers)) for curve in roles.curves),
            tuple(names[bound.column] for bound in roles.bounds),
        )

    @staticmethod
    def plain(names: Sequence[str]) -> "Meaning":
        return Meaning(tuple(map(Column, names)))

    @staticmethod
    def from_json(written: Any) -> "Meaning":
        try:
            columns, curves, bounds = written
            return Meaning(
                tuple(Column(str(name), int(source), *map(bool, flags)) for name, source, *flags in columns),
                tuple(tuple((str(name), int(source)) for name, source in curve) for curve in curves),
                tuple(map(str, bounds)),
            )
        except (TypeError, ValueError):
            raise CorruptSnapshot("the snapshot's channel names can't be read") from None

    @property
    def stored_roles(self) -> Roles:
        """Enough of them to lay out a stored row, but not to judge with."""
        curves = tuple(Curve(0, *[0] * (1 + (len(curve) > 2))) for curve in self.curves)
        unwatched = tuple(j for j, column in enumerate(self.columns) if not column.is_watched)
        return Roles(curves, (Bound.of(0, {}),) * len(self.bounds), unwatched)

    def moves_from(self, old: "Meaning") -> Moves:
        names = ([column.name for column in its.columns] for its in (self, old))
        return Moves(
            _places(self.columns, old.columns),
            _places(*names),
            _places(self.curves, old.curves),
            _places(self.bounds, old.bounds),
        )


def _places(new: Sequence[Hashable], old: Sequence[Hashable]) -> list[int]:
    places = {each: place for place, each in enumerate(old)}
    return [places.get(each, NEW) for each in new]
