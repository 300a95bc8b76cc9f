"""Local times of the hour that comes twice in autumn, which only a key's own clock can place."""

from dataclasses import replace

from chasm_stream.feeds.events import Events, Floats, Ints
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME, SECOND
from chasm_stream.feeds.zones import HOUR, is_second_pass


def placed(events: Events, slots: Ints, latest: Ints, usual_steps: Floats, settings: FeedSettings) -> Events:
    """The events with times that don't go back. The arrays describe each one's key before the batch.

    With `time_zone`, the second pass gets its true times. Without, nothing says how far the times are from
    UTC, so the key's clock stands still at the end of the first pass until they have caught up. The resampler
    needs times that move, so it is left to put its own clock back.
    """
    if events.repeats is None or (settings.resample and not settings.time_zone):
        return events
    ties_are_usual = bool(settings.channels) or settings.aggregate == "count"
    clocks = dict(zip(slots.tolist(), zip(latest.tolist(), usual_steps.tolist(), strict=True), strict=True))
    times = events.times.copy()
    for i, (slot, time, repeat) in enumerate(
        zip(*(c.tolist() for c in (slots, times, events.repeats)), strict=True)
    ):
        last, step = clocks[slot]
        if repeat and settings.time_zone:
            times[i] = time = time + repeat * is_second_pass(
                time, repeat, last, 0 if ties_are_usual else step
            )
        elif repeat and 0 < last - time < HOUR and -last % HOUR <= max(1.5 * step, 60 * SECOND):
            times[i] = last
        if time > last:
            clocks[slot] = time, step or (0 if last == NO_TIME else time - last)
    return replace(events, times=times, repeats=None)
