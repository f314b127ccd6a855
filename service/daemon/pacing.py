"""Says when the next cycle is due: once a plant second, and just after the ATS's reports come."""

import asyncio
import math

from metropace.adapters.link import PlantClock

PERIOD_S = 1.0
# Reports of this age are fresh, and leave most of the second for the commands to reach the ATS.
AIMED_AGE_S = 0.15
LARGEST_DRIFT_S = 0.1  # in one cycle, so that every period stays close to a second
DRIFT_GAIN = 0.5  # the share of the error that one cycle corrects; less than all, to ride out jitter
OLDEST_AGE_S = 2.0  # older reports say nothing about the ATS's beat


class Pacing:
    """Keeps the time of the cycle, on the plant's clock."""

    def __init__(self, clock: PlantClock) -> None:
        self._clock = clock
        self._due_s = 0.0
        self.overruns = 0  # cycles that ended after the next was due

    def start(self) -> None:
        """The first cycle is due now."""
        self._due_s = self._clock.now_s()

    def drift_towards_ats(self, traffic_age_s: float) -> None:
        """Move the next cycle a little, given how old the ATS's reports were in the last one."""
        if abs(traffic_age_s) <= OLDEST_AGE_S:
            # The beat repeats, so go the shorter way round.
            error_s = (AIMED_AGE_S - traffic_age_s + PERIOD_S / 2) % PERIOD_S - PERIOD_S / 2
            self._due_s += max(-LARGEST_DRIFT_S, min(LARGEST_DRIFT_S, DRIFT_GAIN * error_s))

    async def wait(self) -> None:
        """Sleep until the next cycle is due. Cycles that were missed are skipped, not made up."""
        self._due_s += PERIOD_S
        late_s = self._clock.now_s() - self._due_s
        if late_s > 0:
            self.overruns += 1
            self._due_s += PERIOD_S * math.floor(late_s / PERIOD_S)
        await asyncio.sleep(self._clock.wall_s(self._due_s - self._clock.now_s()))
