"""Watch each channel on its own, for an offset, a change of noise, and sticking."""

from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.wide.readings import LONGEST_RUN, Readings
from chasm_stream.detector.wide.residuals import JUDGED, Residuals, is_astray

MOST_ASTRAY = 64
LEAST_STUCK = 12
_TIMES_LONGEST = 6
_SELDOM_REPEATS = 2
_HUSHED = 0.93  # the fall of the mean square; only a channel that seldom repeats is judged by it
_YOUTH, _YOUTH_AT_REST = 100.0, 500.0  # values at which the limit of loudness is twice its last
_MISFIT, _PRECEDENT = 0.2, 0.08  # raise the limits
_SETTLED = 64  # values that a channel must have had before a run, for the run to be judged
_RUNS_SEEN, _LONG_KNOWN = 20, 1000  # and this many times its longest run, or this many more values


class Faults(Block):
    offset_limit: float = setting()
    loudness_limit: float = setting()

    longest: Array = count("channels", most=LONGEST_RUN, dtype="i2")  # of the runs of repeats that ended
    astray_rows: Array = count("channels", most=MOST_ASTRAY, dtype="i1")
    precedents: Array = state("channels", dtype="f4")  # the channel's recent alarms
    alarms: float = state()  # and those of all channels
    rated_at: int = count()  # the row up to which they have faded

    found: Array = scratch("channels", dtype="i1")
    misfit: float = scratch()  # how serial the residuals usually are


@kernel
def track_faults(faults: Faults, readings: Readings, residuals: Residuals) -> bool:
    """Returns whether some channel has a fault."""
    longest, ended, stuck, astray = faults.longest, readings.ended, readings.stuck, faults.astray_rows
    for j in range(len(longest)):
        # A reported run may have been a fault, so it only doubles what is usual.
        run = min(ended[j], 2 * longest[j] + 1) if stuck[j] else ended[j]
        longest[j] = max(longest[j], run)
    for j in range(len(longest)):
        stuck[j] = 0 if ended[j] else stuck[j]
    for j in range(len(longest)):
        astray[j] = min(astray[j] + 1, MOST_ASTRAY) if is_astray(residuals, j) else 0
    # Channels that reach zero tend to rest there alike, as ReLU units do when a scene drifts.
    found, total, rest, latest = faults.found, 0, 0, readings.latest
    for j in range(len(longest)):
        rest = max(rest, int(longest[j]) * (latest[j] == 0))
    for j in range(len(longest)):
        found[j] = has_fault(faults, readings, residuals, j, max(int(longest[j]), rest * (latest[j] == 0)))
        total += found[j]
    return total > 0


@inlined
def has_fault(faults: Faults, readings: Readings, residuals: Residuals, j: int, longest: int) -> bool:
    run, seen, loudness = readings.repeats[j], readings.seen[j], residuals.loudness[j]
    is_known = seen - run >= _SETTLED + min(_RUNS_SEEN * longest, _LONG_KNOWN)
    is_stuck = (run >= LEAST_STUCK + _TIMES_LONGEST * longest) & is_known
    # A channel that rests, as ReLU units do, moves in bursts, and its scale takes long to learn.
    is_restless = longest <= _SELDOM_REPEATS
    youth = (_YOUTH if is_restless else _YOUTH_AT_REST) / (seen + 1)
    caution = 1 + _MISFIT * faults.misfit + _PRECEDENT * min(faults.precedents[j], 5.0)
    is_hushed = (loudness < -_HUSHED) & is_restless & (run == 0) & (seen >= 4 * JUDGED)
    is_loud = loudness > faults.loudness_limit * (caution * caution + youth)
    is_offset = abs(residuals.recent[j]) > faults.offset_limit * (caution + youth / 8)
    return bool((is_stuck | is_hushed | is_loud | is_offset) & (seen >= JUDGED) & (readings.stuck[j] == 0))
