"""Whether the daemon is alive, and whether it can do its work. Each gives the cause if not."""

import time

from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.failures import Rank

STALLED_CYCLES, STALLED_S = 5, 10.0  # both must pass


class Health:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._finished = daemon, time.monotonic()
        daemon.cycle_watchers.append(self._note_cycle)

    def ailment(self) -> str:
        idle_s = time.monotonic() - self._finished
        stalled = idle_s > max(STALLED_S, self._daemon.clock.wall_s(STALLED_CYCLES))
        return f"no cycle has finished for {idle_s:.0f} s" if stalled else ""

    def unreadiness(self) -> str:
        """Only alarms' names: anyone may ask."""
        critical = sorted(
            {alarm.name for alarm in self._daemon.alarms.ranked() if alarm.rank is Rank.CRITICAL}
        )
        return self.ailment() or ", ".join(critical) or ("" if self._daemon.snapshot else "no traffic yet")

    def _note_cycle(self, _: float) -> None:
        if not self._daemon.failure:
            self._finished = time.monotonic()
