"""What each column of a key's rows is for, by position."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from chasm_stream.detector.relations.cells import CELLS_A_DRIVER
from chasm_stream.detector.relations.changes import Limit, limits_of
from chasm_stream.detector.relations.comparisons import NO_COLUMN
from chasm_stream.detector.relations.departures import TESTS
from chasm_stream.detector.relations.settings import MOST_DRIVERS
from chasm_stream.detector.relations.step import Relations
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.durations import Span


class Curve(NamedTuple):
    column: int
    first_driver: int
    second_driver: int = NO_COLUMN
    own_return: int = NO_COLUMN
    siblings: int = NO_COLUMN

    @property
    def drivers(self) -> tuple[int, ...]:
        return tuple(each for each in (self.first_driver, self.second_driver) if each != NO_COLUMN)


class Bound(NamedTuple):
    column: int
    low: float
    high: float
    least_rows: int
    least_time: float  # nanoseconds

    @staticmethod
    def of(column: int, written: Mapping[str, Any]) -> "Bound":
        length = written.get("for", 0)
        rows, time = (0, length.seconds * 1e9) if isinstance(length, Span) else (length, 0.0)
        return Bound(column, written.get("min", -math.inf), written.get("max", math.inf), rows, time)


class Roles(NamedTuple):
    curves: tuple[Curve, ...] = ()
    bounds: tuple[Bound, ...] = ()
    unwatched: tuple[int, ...] = ()  # columns that the detector has only for a curve or a limit
    drivers: int = 0  # columns that follow the detector's
    changes: tuple[Limit, ...] = ()  # `direction` and `min_change`, for each of the detector's or for none

    @property
    def are_set(self) -> bool:
        return bool(self.curves or self.bounds or self.unwatched)

    @property
    def sizes(self) -> dict[str, int]:
        cells = CELLS_A_DRIVER * max((len(curve.drivers) for curve in self.curves), default=0)
        return {"curves": len(self.curves), "cells": cells, "bounds": len(self.bounds)}

    def configure(self, relations: Relations) -> None:
        comparisons, bounds = relations.comparisons, relations.bounds
        relations.are_set = self.are_set
        relations.is_unwatched[list(self.unwatched)] = True
        relations.curve_of[:] = -1
        comparisons.departures.tests[:] = TESTS
        for c, curve in enumerate(self.curves):
            relations.curve_of[curve.column], comparisons.columns[c] = c, curve
            comparisons.curves.room[c] = CELLS_A_DRIVER * len(curve.drivers)
            if self.changes:
                comparisons.side[c], comparisons.least[c], comparisons.share[c] = self.changes[curve.column]
        for b, bound in enumerate(self.bounds):
            bounds.column[b], bounds.low[b], bounds.high[b] = bound.column, bound.low, bound.high
            bounds.least_rows[b], bounds.least_time[b] = bound.least_rows, bound.least_time


NO_ROLES = Roles()


def roles_of(
    names: Sequence[str],
    dim: int,
    settings: DetectorSettings,
    given: Mapping[str, Sequence[str]],
    references: Mapping[str, Sequence[str]],
    unwatched: Collection[str],
) -> Roles:
    """The first `dim` names are the detector's. A reference is what siblings expect, a return and a count."""
    place, curves = {name: column for column, name in enumerate(names)}, []
    for column, name in enumerate(names[:dim]):
        drivers, reference = ([place[each] for each in its.get(name, ())] for its in (given, references))
        if drivers := [*reference[:1], *drivers]:
            curves.append(Curve(column, *[*drivers, NO_COLUMN][:MOST_DRIVERS], *reference[1:]))
    bounds = [Bound.of(place[name], settings.limits[name]) for name in names[:dim] if name in settings.limits]
    changes = limits_of(settings.direction, settings.min_change, names[:dim])
    return Roles(
        tuple(curves), tuple(bounds), tuple(map(place.__getitem__, unwatched)), len(names) - dim, changes
    )
