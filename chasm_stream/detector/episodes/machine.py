"""The state machine that each channel's fault goes through.

A key's episode is open while any of its channels is OPEN or WORSENING. Every DUE is a page, and the last
channel to leave those two phases ends the episode.
"""

from chasm_stream.detector.runtime.jit import inlined

SOUND, PENDING, OPEN, WORSENING, HELD = range(5)
"""PENDING and WORSENING wait for `min_duration`. A HELD change is followed, but has no page."""

NEW, DUE, EXCUSED, JOINED, FADED, BACK, EXPIRED = range(7)
"""The events:

NEW      The score is rare, and no known fault accounts for that.
DUE      That has lasted `min_duration`.
EXCUSED  It is a return to an earlier level, or a setting says that it doesn't matter.
JOINED   The channel has a part in a fault that has just paged.
FADED    What was NEW has gone before it was due.
BACK     The fault hasn't shown for `CALM_ROWS`.
EXPIRED  It has lasted `accept_after`.
"""

# fmt: off
_NEXT = (
    # NEW       DUE   EXCUSED  JOINED  FADED  BACK   EXPIRED
    (PENDING,   OPEN, HELD,    OPEN,   SOUND, SOUND, SOUND),    # from SOUND
    (PENDING,   OPEN, HELD,    OPEN,   SOUND, SOUND, PENDING),  # from PENDING
    (WORSENING, OPEN, OPEN,    OPEN,   OPEN,  SOUND, SOUND),    # from OPEN
    (WORSENING, OPEN, OPEN,    OPEN,   OPEN,  SOUND, SOUND),    # from WORSENING
    (PENDING,   OPEN, HELD,    HELD,   HELD,  SOUND, SOUND),    # from HELD
)
# fmt: on


@inlined
def next_phase(phase: int, event: int) -> int:
    return _NEXT[phase][event]


@inlined
def has_page(phase: int) -> bool:
    return phase in (OPEN, WORSENING)


@inlined
def is_waiting(phase: int) -> bool:
    return phase in (PENDING, WORSENING)
