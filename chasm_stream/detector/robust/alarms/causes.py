"""The table of gauges, as kernels need it to explain a page."""

from chasm_stream.detector.channel import MEASURES
from chasm_stream.detector.memory.gauges import GAUGES, KIND_OF_MEASURE, WINDOW_ROWS, placed
from chasm_stream.detector.runtime.fields import Array, Block, setting
from chasm_stream.detector.settings import KINDS


class Causes(Block):
    gauge: Array = setting("causes", dtype="i8")
    channel: Array = setting("causes", dtype="i8")  # or `dim` for all
    measure: Array = setting("causes", dtype="i8")
    kind: Array = setting("causes", dtype="i8")
    window: Array = setting("causes", dtype="i8")  # in rows
    baseline: Array = setting("causes", dtype="i8")


def configure_causes(causes: Causes, dim: int) -> None:
    gauges = [number for number, gauge in enumerate(GAUGES) for _ in placed((gauge,), dim)]
    causes.gauge[:] = gauges
    causes.channel[:] = [j for _, j in placed(GAUGES, dim)]
    for column, values in (
        (causes.measure, [MEASURES.index(gauge.measure) for gauge in GAUGES]),
        (causes.kind, [KINDS.index(KIND_OF_MEASURE[gauge.measure]) for gauge in GAUGES]),
        (causes.window, [WINDOW_ROWS[gauge.window] for gauge in GAUGES]),
        (causes.baseline, [gauge.baseline for gauge in GAUGES]),
    ):
        column[:] = [values[number] for number in gauges]
