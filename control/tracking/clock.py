"""Judges whether the ATS's clock can be believed."""

import math
from enum import Enum, auto

from metropace.railway.timetable import LATEST_TIME_S


class Tick(Enum):
    """The clock does one of these in each cycle. Trains are regulated only after a sound tick."""

    SOUND = auto()
    ABSURD = auto()
    STOPPED = auto()
    # One old message looks like a step back, so the new time is believed only from the next cycle.
    STEPPED_BACK = auto()


class AtsClock:
    """Follows the time in the ATS's messages, and judges each step of it."""

    def __init__(self, stale_s: float) -> None:
        self._stale_s = stale_s
        self._newest_s = -math.inf
        self._stopped_cycles = 0
        self.now_s = 0.0  # the last time that was not absurd

    def tick(self, now_s: float) -> Tick:
        if not abs(now_s) < LATEST_TIME_S:
            return Tick.ABSURD
        if now_s == self.now_s:
            self._stopped_cycles += 1
        else:
            self._stopped_cycles = 0
        self.now_s = now_s
        if now_s < self._newest_s - self._stale_s:
            self._newest_s = now_s
            return Tick.STEPPED_BACK
        if now_s > self._newest_s:
            self._newest_s = now_s
        # A cycle is a second.
        return Tick.SOUND if self._stopped_cycles <= self._stale_s else Tick.STOPPED
