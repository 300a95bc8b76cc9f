"""What each column of a key's rows is for, by position."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from chasm_stream.detector.limits import Limit
from chasm_stream.detector.relations.cells import CELLS_A_DRIVER
from chasm_stream.detector.relations.comparisons import NO_COLUMN
from chasm_stream.detector.relations.departures import TESTS
from chasm_stream.detector.relations.step import Relations
from chasm_stream.detector.spans import Span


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
    unwatched: tuple[int, ...] = ()  # columns that the detector has only for their limits
    drivers: int = 0  # columns that follow the detector's
    changes: tuple[Limit, ...] = ()  # `direction` and `min_change`, for each of the detector's or for none

    @property
    def sizes(self) -> dict[str, int]:
        cells = CELLS_A_DRIVER * max((len(curve.drivers) for curve in self.curves), default=0)
        return {"curves": len(self.curves), "cells": cells, "bounds": len(self.bounds)}

    def configure(self, relations: Relations) -> None:
        comparisons, bounds = relations.comparisons, relations.bounds
        relations.are_set = bool(self.curves or self.bounds)
        relations.is_unwatched[list(self.unwatched)] = True
        relations.curve_of[:] = -1
        comparisons.departures.tests[:] = TESTS
        for c, curve in enumerate(self.curves):
            relations.curve_of[curve.column], comparisons.columns[c] = c, curve
            comparisons.curves.room[c] = CELLS_A_DRIVER * len(curve.drivers)
            if self.changes:
                comparisons.side[c], comparisons.least[c], comparisons.share[c] = self.changes[curve.column]
        for b, bound in enumerate(self.bounds):
            bounds.column[b], bounds.low[b], bounds.high[b], bounds.least_rows[b], bounds.least_time[b] = (
                bound
            )


NO_ROLES = Roles()
