"""The times that trains are regulated to: the ATS timetable, shifted by the plan in force."""

from collections.abc import Mapping

from metropace.control.energy.trial import plan_share
from metropace.control.memory import Memory
from metropace.control.plans.plan import Offset, Plan
from metropace.control.tuning.tracking import FALL_RATE, LONGEST_WAIT_S, RISE_RATE
from metropace.railway.settings.regulation import EnergyAim, Trial
from metropace.railway.timetable import Visit

Offsets = Mapping[str, Offset]  # by stop
NO_OFFSET = Offset(arrival_s=0.0, departure_s=0.0)
SHORTEST_MOVE_S = 1.0


class Schedule:
    """It never changes, so a view can keep it. A new plan gives a new schedule.

    Trains move from the old plan's offsets to the new one's in a straight line, by timetabled time.
    """

    def __init__(self, memory: Memory = Memory(), trial: Trial | None = None) -> None:
        self.memory = memory
        self.plan = memory.plan
        self._offsets: Offsets = memory.plan.offsets_s if memory.plan else {}
        self._trial = trial if trial and trial.energy_aim is not EnergyAim.ON else None

    def moving_to(self, plan: Plan, now_s: float) -> "Schedule":
        """Return a schedule that moves to the plan gradually, so that no train is late or long held.

        Trains that ignore our departures are back on the timetable already, so that move takes no time.
        """
        if plan.conditions.fixed_departures:
            return Schedule(Memory(plan=plan), self._trial)
        stops = sorted({*self.memory.old_offsets_s, *self._offsets})
        old = {stop: self._offsets_s(stop, now_s) for stop in stops}
        new = plan.offsets_s
        changes_s = [
            new.get(stop, NO_OFFSET).departure_s - old.get(stop, NO_OFFSET).departure_s
            for stop in {*old, *new}
        ]
        move_s = max(max(changes_s) / RISE_RATE, -min(changes_s) / FALL_RATE, SHORTEST_MOVE_S)
        memory = self.memory._replace(plan=plan, old_offsets_s=old, from_s=now_s, until_s=now_s + move_s)
        return Schedule(memory, self._trial)

    def as_of(self, now_s: float) -> "Schedule":
        """Count a move that lies far ahead as over: it was made on an earlier day, or by another clock."""
        memory = self.memory
        if memory.from_s > now_s + LONGEST_WAIT_S and memory.until_s > memory.from_s:
            return Schedule(memory._replace(old_offsets_s={}, from_s=0.0, until_s=0.0), self._trial)
        return self

    def arrival_s(self, visit: Visit) -> float:
        timetabled_s = visit.arrival_s
        if self.plan is None:
            return timetabled_s
        offset_s = self._offsets_s(visit.stop, timetabled_s).arrival_s
        if self._trial:
            offset_s *= plan_share(self._trial, timetabled_s)
        return timetabled_s + offset_s

    def departure_s(self, visit: Visit) -> float:
        timetabled_s = visit.departure_s
        if self.plan is None:
            return timetabled_s
        offset_s = self._offsets_s(visit.stop, timetabled_s).departure_s
        if self._trial:
            offset_s *= plan_share(self._trial, timetabled_s)
        return timetabled_s + offset_s

    def _offsets_s(self, stop: str, time_s: float) -> Offset:
        memory = self.memory
        new = self._offsets.get(stop, NO_OFFSET)
        if time_s >= memory.until_s or memory.until_s <= memory.from_s:
            return new
        share = max(0.0, (time_s - memory.from_s) / (memory.until_s - memory.from_s))
        old = memory.old_offsets_s.get(stop, NO_OFFSET)
        arrival_s = old.arrival_s + share * (new.arrival_s - old.arrival_s)
        departure_s = old.departure_s + share * (new.departure_s - old.departure_s)
        return Offset(arrival_s=arrival_s, departure_s=departure_s)
