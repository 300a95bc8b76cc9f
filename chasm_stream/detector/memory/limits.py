"""The side and the least size of a change that pages, for each channel."""

from chasm_stream.detector.alarm import EXCUSES
from chasm_stream.detector.runtime.fields import Array, Block, setting
from chasm_stream.detector.runtime.jit import inlined

MATTERS, OTHER_SIDE, TOO_SMALL, RETURN = range(len(EXCUSES))


class Limits(Block):
    """Keys of one dimension may name their channels differently, so these are written before a batch."""

    are_set: int = setting(dtype="i8")
    side: Array = setting("inputs")
    least: Array = setting("inputs")
    share: Array = setting("inputs")


@inlined
def is_limited(limits: Limits, j: int) -> bool:
    return bool(limits.side[j] != 0 or limits.least[j] + limits.share[j] > 0)


@inlined
def least_change(limits: Limits, j: int, usual: float) -> float:
    return float(limits.share[j] * abs(usual) if limits.share[j] and usual == usual else limits.least[j])


@inlined
def judge_shift(limits: Limits, j: int, shift: float, usual: float) -> int:
    if shift * limits.side[j] < 0:
        return OTHER_SIDE
    return TOO_SMALL if abs(shift) < least_change(limits, j, usual) else MATTERS
