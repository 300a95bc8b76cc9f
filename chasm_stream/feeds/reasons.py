"""Why a message was not applied. The names are metric labels and dead-letter headers, so they are fixed."""

from typing import Literal, NamedTuple, get_args

RejectReason = Literal[
    "malformed",
    "too_large",
    "too_deep",
    "unknown_schema",
    "no_key",
    "bad_key",
    "bad_time",
    "no_values",
    "not_a_number",
    "too_many_channels",
    "wrong_channels",
]
SkipReason = Literal["null_value", "filtered", "late", "repeated"]

REJECT_REASONS: tuple[RejectReason, ...] = get_args(RejectReason)
SKIP_REASONS: tuple[SkipReason, ...] = get_args(SkipReason)


class Reject(NamedTuple):
    """A message that is wrong, and so goes to the dead-letter topic."""

    position: int
    reason: RejectReason
    detail: str


class Skip(NamedTuple):
    """A message that is sound but not wanted, and so is only counted."""

    position: int
    reason: SkipReason
