"""The answers to /healthz and /readyz: whether the daemon is alive, and whether it can do its work."""

import time

from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.failures import Rank

# The daemon has stalled once both have passed with no cycle finished.
STALLED_CYCLES = 5
STALLED_S = 10.0


class Health:
    """Each answer is the cause of the trouble, or empty if there is none."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._finished = time.monotonic()
        daemon.cycle_watchers.append(self._note_cycle)

    def why_not_alive(self) -> str:
        idle_s = time.monotonic() - self._finished
        stalled = idle_s > max(STALLED_S, self._daemon.clock.wall_s(STALLED_CYCLES))
        return f"no cycle has finished for {idle_s:.0f} s" if stalled else ""

    def why_not_ready(self) -> str:
        """Give only the names of alarms, and not their causes, because anyone may ask."""
        if stall := self.why_not_alive():
            return stall
        if critical := {alarm.name for alarm in self._daemon.alarms.ranked() if alarm.rank is Rank.CRITICAL}:
            return ", ".join(sorted(critical))
        return "" if self._daemon.snapshot else "no traffic yet"

    def _note_cycle(self, _cycle_s: float) -> None:
        if not self._daemon.failure:
            self._finished = time.monotonic()
