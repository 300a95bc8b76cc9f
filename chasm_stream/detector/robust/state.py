"""What the robust profile keeps for each key."""

from chasm_stream.detector.episodes.faults import Episode, Faults
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.score import Parts
from chasm_stream.detector.relations.step import Relations
from chasm_stream.detector.robust.alarms.alternatives import Alternatives
from chasm_stream.detector.robust.alarms.changed_rows import ChangedRows
from chasm_stream.detector.robust.alarms.diagnosis import Diagnosis
from chasm_stream.detector.robust.alarms.involvement import Involvement
from chasm_stream.detector.robust.alarms.latest_rows import LatestRows
from chasm_stream.detector.robust.alarms.new_modes import Correction
from chasm_stream.detector.robust.alarms.report import Report
from chasm_stream.detector.robust.charts.jumps import Jumps
from chasm_stream.detector.robust.charts.panel import Charts
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.robust.model.imputation import Imputation
from chasm_stream.detector.robust.model.modes import Modes
from chasm_stream.detector.robust.preparation.absences import Absences
from chasm_stream.detector.robust.preparation.channels import Channels
from chasm_stream.detector.robust.preparation.counters import Counters
from chasm_stream.detector.robust.preparation.differencing import Differencing
from chasm_stream.detector.robust.preparation.history import History
from chasm_stream.detector.robust.preparation.prices import Prices
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, setting, state
from chasm_stream.detector.runtime.progress import Progress
from chasm_stream.detector.settings import KINDS

CALM_STEPS = 8
"""An outlier is a lone one if there was none in this many steps before it."""

MOST_POSTPONEMENTS = 6
MOST_SETTLINGS = 2


class RobustKey(Block):
    grace: int = setting(dtype="i8")
    reported_kinds: Array = setting(len(KINDS), dtype="i1")
    thresholds: Array = setting("lines")
    switched_on: Array = setting("lines", dtype="i1")
    chart_of_line: Array = setting("lines", dtype="i8")

    progress: Progress = part(Progress)
    age: int = count()  # observations since the start, or since the estimated start of the last change
    has_model: int = count(most=1, dtype="i1")
    settlings: int = count(most=MOST_SETTLINGS, dtype="i1")  # times that learning may yet be put off
    broken: int = count(most=1, dtype="i1")  # the next observation doesn't follow on from the lags
    calm: int = count(most=CALM_STEPS, dtype="i1")  # steps since the last outlier
    outliers: float = state()  # the recent share of them
    jump_due: int = count()  # the age at which the last lone outlier is judged
    next_review: int = count()  # of differencing, by age
    next_refresh: int = count()  # of the modes, by rows learned
    next_verdict: int = count()  # by observations, while an alarm waits to show its kind
    postponements: int = count(most=MOST_POSTPONEMENTS, dtype="i1")

    absences: Absences = part(Absences)
    counters: Counters = part(Counters)
    history: History = part(History)
    prices: Prices = part(Prices)
    channels: Channels = part(Channels)
    differencing: Differencing = part(Differencing)
    model: Model = part(Model)
    modes: Modes = part(Modes)
    charts: Charts = part(Charts)
    jumps: Jumps = part(Jumps)
    imputation: Imputation = part(Imputation)
    memory: Memory = part(Memory)
    relations: Relations = part(Relations)
    faults: Faults = part(Faults)
    episode: Episode = part(Episode)
    is_unrelated: int = scratch(dtype="i8")  # some channel is off its curve or beyond a limit
    is_crossed: int = scratch(dtype="i8")  # a chart's threshold is
    is_settling: int = scratch(dtype="i8")  # a wide key's components are, after a shift that was reported
    loudest: int = scratch(dtype="i8")  # the line nearest its threshold

    # None of these has any state. They serve one alarm at a time.
    parts: Parts = part(Parts)
    diagnosis: Diagnosis = part(Diagnosis)
    alternatives: Alternatives = part(Alternatives)
    odds: Array = scratch(len(KINDS))
    changed: ChangedRows = part(ChangedRows)
    involvement: Involvement = part(Involvement)
    correction: Correction = part(Correction)
    latest: LatestRows = part(LatestRows)
    report: Report = part(Report)
