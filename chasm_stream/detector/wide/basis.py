"""A fixed copy of the factors' weights, through which the robust key sees a steady series."""

from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, state
from chasm_stream.detector.runtime.jit import kernel
from chasm_stream.detector.wide.lanes import inner


class Basis(Block):
    live: int = count(most="dim", dtype="i1")  # components; the others stay at zero
    next_review: int = count()  # by the survey's age
    weights: Array = state("dim", "channels", dtype="f4")
    offset: Array = state("dim")  # makes up for the moves of the channels' origins

    components: Array = scratch("dim")


@kernel
def project(basis: Basis, deviations: Array, lanes: Array) -> None:
    for k in range(len(basis.offset)):
        basis.components[k] = basis.offset[k] + inner(basis.weights[k], deviations, lanes)


@kernel
def move_origin(basis: Basis, moves: Array, lanes: Array) -> None:
    for k in range(len(basis.offset)):
        moved = basis.offset[k] + inner(basis.weights[k], moves, lanes)
        basis.offset[k] = moved if abs(moved) < 1e30 else 0.0
