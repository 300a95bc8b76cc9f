"""The sizes and settings of a long memory."""

from collections.abc import Sequence

import numpy as np

from chasm_stream.detector.memory.gauges import (
    GAUGES,
    HOUR_GAUGES,
    KIND_OF_MEASURE,
    ROW_GAUGES,
    SHORT,
    WEAR_GAUGES,
    Gauge,
    placed,
)
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.pager import ABRUPT, DAILY, GRADUAL, WEAR
from chasm_stream.detector.memory.peers import peer_sizes
from chasm_stream.detector.memory.ranges import Ranges
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.settings import DetectorSettings, Span

# By window.
_RATES = (1, 1 / 3, 1 / 10, 1 / 32)  # of the running mean, a block
_YOUTH = (3, 3, 4, 5)  # epochs after which a range is half trusted
_HOLDS = (24, 24, 128, 640)  # calm rows after which a gauge can see a new fault

_MANY_CHANNELS = 14  # with fewer, a mean over them all is little steadier than one of them
_CROWDING = (
    0.12  # each channel must stray further, by this power of the width, so that wide keys don't page more
)


def memory_sizes(dim: int) -> dict[str, int]:
    tables = {"gauges": ROW_GAUGES, "hour_gauges": HOUR_GAUGES, "wear_gauges": WEAR_GAUGES, "causes": GAUGES}
    sizes = {name: len(placed(gauges, dim)) for name, gauges in tables.items()}
    return sizes | peer_sizes(dim) | {"channels_and_all": dim + 1}


def configure_memory(memory: Memory, dim: int, settings: DetectorSettings) -> None:
    _configure_ranges(memory.ranges, ROW_GAUGES, dim)
    _configure_ranges(memory.hourly, HOUR_GAUGES, dim)
    memory.wear.weight[:] = _each([1 / gauge.above for gauge in WEAR_GAUGES], WEAR_GAUGES, dim)

    pager = memory.pager
    pager.pace[:] = _each([_pace(gauge) for gauge in GAUGES], GAUGES, dim)
    pager.hold[:] = _each([_HOLDS[SHORT if _pace(g) == ABRUPT else g.window] for g in GAUGES], GAUGES, dim)
    pager.watched[:] = _each(
        [KIND_OF_MEASURE[gauge.measure] in settings.charts for gauge in GAUGES], GAUGES, dim
    )
    pager.own_channel[:] = [j if gauge.scope == "own" else dim for gauge, j in placed(GAUGES, dim)]
    pager.of_all[:] = [j == dim for _, j in placed(GAUGES, dim)]
    pager.arl0 = settings.arl0
    if isinstance(settings.page_every, Span):
        pager.page_time = settings.page_every.seconds * 1e9
    else:
        pager.page_rows = float(settings.page_every or 0)


def _each(values: Sequence[float] | Sequence[list[float]], gauges: tuple[Gauge, ...], dim: int) -> Array:
    """A value for each gauge, repeated for its channels."""
    return np.repeat(values, [1 if gauge.scope == "all" else dim for gauge in gauges], axis=0)


def _pace(gauge: Gauge) -> int:
    if gauge.window <= SHORT or gauge.scope == "all":
        return ABRUPT
    return DAILY if gauge in HOUR_GAUGES else WEAR if gauge in WEAR_GAUGES else GRADUAL


def _weights(gauge: Gauge, dim: int) -> list[float]:
    caution = 1 + (_MANY_CHANNELS / dim) ** 3 if gauge.scope == "all" else max(dim / 4, 1) ** _CROWDING
    return [distance and 1 / (distance * caution) for distance in (gauge.above, gauge.below)]


def _configure_ranges(ranges: Ranges, gauges: tuple[Gauge, ...], dim: int) -> None:
    ranges.source[:] = [gauge.trait * (dim + 1) + j for gauge, j in placed(gauges, dim)]
    ranges.unit_of[:] = [j if gauge.in_steps else dim for gauge, j in placed(gauges, dim)]
    ranges.rate[:] = _each([gauge.rate or _RATES[gauge.window] for gauge in gauges], gauges, dim)
    ranges.slack[:] = _each([gauge.slack for gauge in gauges], gauges, dim) * np.sqrt(ranges.rate)
    ranges.weight[:] = _each([_weights(gauge, dim) for gauge in gauges], gauges, dim)
    ranges.youth[:] = _each([gauge.youth or _YOUTH[gauge.window] for gauge in gauges], gauges, dim)
