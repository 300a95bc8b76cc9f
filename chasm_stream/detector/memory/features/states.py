"""The few states that a key keeps coming back to, such as off, idle and running, by leader clustering.

One range for all of them would hide a fault in one state inside the range of another.
"""

import math

from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.blocks import STILL
from chasm_stream.detector.memory.features.rows import OUTLYING
from chasm_stream.detector.memory.features.table import LONG, MEDIUM
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

STATES = 6
SPELL = 4
"""Blocks that are matched to a state together."""

KNOWN = MEDIUM
"""Spells after which a state is known."""

MARKS = (table.MEAN_LEVEL, table.VOLATILITY, table.PEER_CORRELATION)
"""The features that a state remembers. The first two tell states apart."""

NOISE_SPREAD = 0.25
"""This is the spread of a spell's log volatility within one state."""

_FAR = 2 * OUTLYING  # spreads from every state, at which a spell is in none
_SETTLED = 2 * LONG  # spells after which a state's marks stay put, so that wear shows against them
_MOST_SPELLS = 3000


class States(Block):
    blocks: int = count(most=SPELL - 1, dtype="i1")
    current: int = count(most=STATES - 1, dtype="i1")  # the nearest known state
    is_astray: int = count(most=1, dtype="i1")  # the last spell fitted no state at all
    distances: Array = state(2, dtype="f4")  # of the last spells from the known states, in spreads
    excursions: float = state()  # the recent times that the key has left its known states
    spell: Array = state(len(MARKS), "dim", dtype="f4", may_be_missing=True)
    lowest: Array = state("dim", dtype="f4")  # of the spell's levels
    highest: Array = state("dim", dtype="f4")
    spells: Array = count(STATES, most=_SETTLED, dtype="i1")
    share: Array = state(STATES, dtype="f4")  # of the key's time
    marks: Array = state(STATES, len(MARKS), "dim", dtype="f4", may_be_missing=True)
    spread: Array = state(STATES, "dim", dtype="f4")  # of the spells' levels

    furthest: int = scratch(dtype="i8")  # the mark and channel, as one index
    offsets: Array = scratch(2, "dim")  # of the level and the noise, from those of the state


@kernel
def update_states(states: States, features: Array, usual_step: Array, forgetting: float) -> bool:
    """Take in a block. At the end of a spell, fill in the state's features and return True."""
    for j in range(len(usual_step)):
        level = features[table.MEAN_LEVEL, j] if abs(features[table.MEAN_LEVEL, j]) < 1e37 else 0.0
        states.lowest[j] = min(states.lowest[j], level) if states.blocks else level
        states.highest[j] = max(states.highest[j], level) if states.blocks else level
        for mark in range(len(MARKS)):
            earlier = states.spell[mark, j] if states.blocks else 0.0
            states.spell[mark, j] = earlier + features[MARKS[mark], j] / SPELL
    states.blocks = (states.blocks + 1) % SPELL
    if states.blocks:
        return False
    _close_spell(states, features, usual_step, forgetting)
    return True


@inlined
def _close_spell(states: States, features: Array, usual_step: Array, forgetting: float) -> None:
    known, nearest, known_cost, nearest_cost, states.furthest = -1, -1, math.inf, math.inf, 0
    for k in range(STATES):
        states.share[k] *= 1 - forgetting / _MOST_SPELLS
        if states.spells[k]:
            cost = _cost(states, k, usual_step)
            if cost < nearest_cost:
                nearest, nearest_cost = k, cost
            if cost < known_cost and states.spells[k] >= KNOWN:
                known, known_cost = k, cost
    distance = _distance(states, known, usual_step) if known >= 0 else 0.0
    novelty = _novelty(states, distance) if known >= 0 else math.nan
    for j in range(len(usual_step)):
        features[table.NOVEL_LEVEL, j] = novelty * (states.furthest == j)
        features[table.NOVEL_VOLATILITY, j] = novelty * (states.furthest == len(usual_step) + j)
        states.offsets[0, j] = states.offsets[1, j] = math.nan

    home = known
    if known >= 0 and distance < _FAR:
        states.current = known
        _measure_from(states, known, features, usual_step)
    else:
        home = nearest if nearest >= 0 and _distance(states, nearest, usual_step) < _FAR else -1
    if home >= 0:
        _learn(states, home, usual_step, forgetting)
    elif states.is_astray:  # a single odd spell is a switch between states
        _found(states, usual_step)
    states.is_astray = home < 0


@inlined
def _novelty(states: States, distance: float) -> float:
    """How far three spells in a row have been from every known state."""
    distances = states.distances
    lasting = min(distance, distances[0], distances[1])
    states.excursions *= (1 - 5 / _MOST_SPELLS) * (states.excursions > 1e-6)
    states.excursions += distances[1] <= OUTLYING < min(distance, distances[0])
    distances[1], distances[0] = distances[0], min(distance, 1e6)
    if lasting <= OUTLYING:
        return 0.0
    # Feeds such as the weather have no states to speak of, and are forever leaving them.
    clarity = 1 / (1 + (max(states.excursions - 1, 0.0) / 2) ** 2)
    return float(clarity * math.log(lasting / OUTLYING))


@inlined
def _level_unit(states: States, k: int, j: int, usual_step: Array) -> float:
    """A level that moved during the spell is known only that roughly."""
    moved = (states.highest[j] - states.lowest[j]) / SPELL
    return float(max(states.spread[k, j], moved) + usual_step[j] / MEDIUM + 1e-100)


@kernel
def _cost(states: States, k: int, usual_step: Array) -> float:
    cost = 0.0
    for j in range(len(usual_step)):
        level = (states.spell[0, j] - states.marks[k, 0, j]) / _level_unit(states, k, j, usual_step)
        noise = (states.spell[1, j] - states.marks[k, 1, j]) / NOISE_SPREAD
        cost += min(level * level, 1e12) if level == level else 0.0
        cost += noise * noise if noise == noise else 0.0
    return cost


@kernel
def _distance(states: States, k: int, usual_step: Array) -> float:
    furthest = 0.0
    for j in range(len(usual_step)):
        for mark in range(2):
            unit = NOISE_SPREAD if mark else _level_unit(states, k, j, usual_step)
            distance = abs(states.spell[mark, j] - states.marks[k, mark, j]) / unit
            if distance > furthest:
                furthest, states.furthest = distance, mark * len(usual_step) + j
    return furthest


@inlined
def _measure_from(states: States, k: int, features: Array, usual_step: Array) -> None:
    for j in range(len(usual_step)):
        unit, spell, marks = _level_unit(states, k, j, usual_step), states.spell, states.marks
        features[table.STATE_LEVEL, j] = (spell[0, j] - marks[k, 0, j]) / unit
        features[table.STATE_VOLATILITY, j] = spell[1, j] - marks[k, 1, j]
        features[table.STATE_CORRELATION, j] = spell[2, j] - marks[k, 2, j]
        # Wear is sought where the machine works hardest, since it may show nowhere else.
        for mark in range(2):
            own = lowest = highest = marks[k, mark, j]
            for other in range(STATES):
                if states.spells[other] >= KNOWN:
                    lowest, highest = min(lowest, marks[other, mark, j]), max(highest, marks[other, mark, j])
            if own >= (lowest + highest) / 2 and unit < 2 * states.spread[k, j] + usual_step[j]:
                states.offsets[mark, j] = spell[mark, j] - own


@inlined
def _learn(states: States, k: int, usual_step: Array, forgetting: float) -> None:
    states.spells[k] = spells = min(states.spells[k] + 1, _SETTLED)
    if spells == KNOWN and not states.spells[STATES - 1]:
        # It is one of only a few states, so leaving the others for it was no sign of restlessness.
        states.excursions = max(states.excursions - 2, 0.0)
    states.share[k] += 1 / _MOST_SPELLS
    rate = 1 / spells if spells < _SETTLED else forgetting / _MOST_SPELLS
    for j in range(len(usual_step)):
        offset = states.spell[0, j] - states.marks[k, 0, j]
        # A spell in which the level switched says little about either state.
        steadiness = min(
            2 * (states.spread[k, j] + STILL * usual_step[j]) / _level_unit(states, k, j, usual_step), 1.0
        )
        if offset == offset:
            change = (math.sqrt(math.pi / 2) * abs(offset) - states.spread[k, j]) * steadiness**2
            states.spread[k, j] += change / spells
        for mark in range(len(MARKS)):
            value, old = states.spell[mark, j], states.marks[k, mark, j]
            if math.isnan(old):
                states.marks[k, mark, j] = value
            elif not math.isnan(value):
                states.marks[k, mark, j] += rate * steadiness**2 * (value - old)


@seldom
def _found(states: States, usual_step: Array) -> None:
    """A new state takes the place of the one that the key has spent least time in."""
    k = 0
    for other in range(STATES):
        if states.share[other] < states.share[k]:
            k = other
    states.spells[k], states.share[k] = 1, 1 / _MOST_SPELLS
    for j in range(len(usual_step)):
        states.spread[k, j] = (states.highest[j] - states.lowest[j]) / 2
        for mark in range(len(MARKS)):
            states.marks[k, mark, j] = states.spell[mark, j]
