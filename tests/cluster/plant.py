"""A feed of pumps that break down on demand, beside keys whose dynamics keep changing."""

import numpy as np

from tests.support.feeding import feeding
from tests.support.fleet import Fleet

_EPOCH = 1_700_000_000
# So gross that any release pages it, once.
_FAULT = 25


class Plant:
    def __init__(self, topics, pumps=8, restless=0):
        self._topics, self._random = topics, np.random.default_rng(0)
        self._pumps, self._fleet = [f"pump-{number:02}" for number in range(pumps)], Fleet(restless)
        self.keys = self._pumps + self._fleet.names
        self.broken, self.step = [], 0

    def break_pump(self):
        self.broken.append(self._pumps[len(self.broken)])

    def advance(self, steps):
        events = self._fleet.events(steps)
        for step in range(self.step, self.step + steps):
            for pump in self._pumps:
                heat, flow = self._random.normal([85, 40 + _FAULT * (pump in self.broken)]).round(3).tolist()
                events.append((pump, {"ts": _EPOCH + step, "values": {"heat": heat, "flow": flow}}))
        self._topics.send(events)
        self.step += steps

    def running(self):
        return feeding(lambda: self.advance(5))
