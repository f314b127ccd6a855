"""The times that trains are regulated to: the ATS timetable, shifted by the plan in force."""

from collections.abc import Mapping

from metropace.control.energy.trial import plan_share
from metropace.control.memory import Memory
from metropace.control.plans.plan import Plan
from metropace.railway.settings.regulation import EnergyAim, Trial
from metropace.railway.timetable import Visit

# Seconds of offset gained per second. Trains can wait at will, but catch up only with their margins.
RISE_RATE, FALL_RATE = 0.2, 0.03
NO_OFFSET = (0.0, 0.0)
LONGEST_WAIT_S = 600.0  # for a move to begin again, after the clock steps back

Offsets = Mapping[str, tuple[float, float]]


class Schedule:
    def __init__(self, memory: Memory = Memory(), trial: Trial | None = None) -> None:
        self._trial = trial if trial and trial.energy_aim is not EnergyAim.ON else None
        self.plan, self._old, self._from_s, self._until_s = memory
        self._new: Offsets = self.plan.offsets_s if self.plan else {}

    @property
    def memory(self) -> Memory:
        return Memory(self.plan, self._old, self._from_s, self._until_s)

    def adopt(self, plan: Plan, now_s: float) -> None:
        """Move to the plan gradually, so that no train is suddenly late or long held."""
        self._old = {stop: self._offsets_s(stop, now_s) for stop in sorted({*self._old, *self._new})}
        self.plan, self._new = plan, plan.offsets_s
        changes_s = [
            self._new.get(stop, NO_OFFSET)[1] - self._old.get(stop, NO_OFFSET)[1]
            for stop in {*self._old, *self._new}
        ]
        self._from_s = now_s
        self._until_s = now_s + max(max(changes_s) / RISE_RATE, -min(changes_s) / FALL_RATE, 1.0)

    def keep_time(self, now_s: float) -> None:
        """A move that lies far ahead was made on an earlier day, or by another clock, and is over."""
        if self._until_s > self._from_s > now_s + LONGEST_WAIT_S:
            self._old, self._from_s, self._until_s = {}, 0.0, 0.0

    def arrival_s(self, visit: Visit) -> float:
        if self.plan is None:
            return visit.arrival_s
        share = plan_share(self._trial, visit.arrival_s) if self._trial else 1.0
        return visit.arrival_s + share * self._offsets_s(visit.stop, visit.arrival_s)[0]

    def departure_s(self, visit: Visit) -> float:
        if self.plan is None:
            return visit.departure_s
        share = plan_share(self._trial, visit.departure_s) if self._trial else 1.0
        return visit.departure_s + share * self._offsets_s(visit.stop, visit.departure_s)[1]

    def _offsets_s(self, stop: str, time_s: float) -> tuple[float, float]:
        new = self._new.get(stop, NO_OFFSET)
        if time_s >= self._until_s or self._until_s <= self._from_s:
            return new
        old = self._old.get(stop, NO_OFFSET)
        share = max(0.0, (time_s - self._from_s) / (self._until_s - self._from_s))
        return old[0] + share * (new[0] - old[0]), old[1] + share * (new[1] - old[1])
