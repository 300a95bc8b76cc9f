"""What Algorithm 1 keeps for each key."""

from chasm_stream.detector.numerics.regression import Regression
from chasm_stream.detector.numerics.spectrum import Spectrum
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, setting, state
from chasm_stream.detector.runtime.progress import Progress

RECENT = 32
"""Steps kept to say when a change began."""


class Mewma(Block):
    alpha: float = setting()
    steps: int = count()
    transient: float = state()  # (1 − α)²ⁿ, for βₙ
    z: Array = state("rank", dtype="c16")
    mean: Array = state("rank", dtype="c16")  # μ
    scatter: Array = state("rank", "rank", dtype="c16")  # n Σ
    pseudo_scatter: Array = state("rank", "rank", dtype="c16")  # n Σ̃
    deviation: Array = scratch("rank", dtype="c16")
    work: Array = scratch("augmented", "augmented")


class Onset(Block):
    """The last step at which D² was ordinary, and what has happened since."""

    index: int = count()
    eigenvalues: Array = state("rank", dtype="c16")
    operator: Array = state("width", "dim")
    times: Array = state(RECENT, dtype="i8")


class PaperKey(Block):
    rho: float = setting()
    threshold: float = setting()
    grace: int = setting(dtype="i8")
    warm_start: int = setting(dtype="i8")  # the age at which the spectrum is first read
    progress: Progress = part(Progress)
    age: int = count()  # usable observations since the last restart
    known_lags: int = count(most="order")
    lags: Array = state("width")  # newest first
    energy: Array = state("width")  # the diagonal of the regressors' scatter
    row: Array = scratch("columns")
    velocity: Array = scratch("rank", dtype="c16")
    regression: Regression = part(Regression)
    spectrum: Spectrum = part(Spectrum)
    mewma: Mewma = part(Mewma)
    onset: Onset = part(Onset)
