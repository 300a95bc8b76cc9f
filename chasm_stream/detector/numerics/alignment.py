"""Optimal alignment of consecutive spectra (the paper's section 3.2)."""

import math

from chasm_stream.detector.numerics.vectors import clear, squared_modulus
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import kernel, seldom

_FREE = -1


class Assignment(Block):
    """Working space for the shortest augmenting paths of Jonker and Volgenant."""

    owner: Array = scratch("rank", dtype="i8")  # the old eigenvalue that each new one continues
    came_from: Array = scratch("rank", dtype="i8")
    reached: Array = scratch("rank", dtype="i8")
    distance: Array = scratch("rank")
    old_price: Array = scratch("rank")
    new_price: Array = scratch("rank")


@kernel
def align(work: Assignment, old: Array, new: Array, aligned: Array) -> None:
    """Write the permutation of `new` that minimises Σ |oldᵢ − alignedᵢ|². All must be finite."""
    clear(work.old_price)
    clear(work.new_price)
    for j in range(len(old)):
        work.owner[j] = _FREE
    for i in range(len(old)):
        _augment(work, old, new, i)
    for j in range(len(old)):
        aligned[work.owner[j]] = new[j]


@seldom
def _augment(work: Assignment, old: Array, new: Array, start: int) -> None:
    """Give old[start] a partner, moving earlier partners along the cheapest path."""
    owner, came_from, reached, distance = work.owner, work.came_from, work.reached, work.distance
    for j in range(len(old)):
        distance[j], reached[j], came_from[j] = math.inf, False, _FREE
    i, nearest = start, _FREE
    while i != _FREE:
        previous, nearest = nearest, _FREE
        for j in range(len(old)):
            if not reached[j]:
                cost = squared_modulus(old[i] - new[j]) - work.old_price[i] - work.new_price[j]
                if cost < distance[j]:
                    distance[j], came_from[j] = cost, previous
                if nearest == _FREE or distance[j] < distance[nearest]:
                    nearest = j
        step = distance[nearest]
        work.old_price[start] += step
        for j in range(len(old)):
            if reached[j]:
                work.old_price[owner[j]] += step
                work.new_price[j] -= step
            else:
                distance[j] -= step
        reached[nearest] = True
        i = owner[nearest]
    while nearest != _FREE:
        previous = came_from[nearest]
        owner[nearest] = start if previous == _FREE else owner[previous]
        nearest = previous
