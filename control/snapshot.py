"""All that a controller may know in one cycle."""

from types import MappingProxyType
from typing import NamedTuple

from metropace.control.plans.plan import Plan
from metropace.railway.commands import Answer
from metropace.railway.directives import Directives
from metropace.railway.observations import SubstationReadings, Traffic
from metropace.railway.timetable import Timetable


class Snapshot(NamedTuple):
    """Everything enters here, and is journalled, so that a replay decides exactly as the daemon did."""

    timetable: Timetable
    traffic: Traffic
    traffic_age_s: float = 0.0
    substations: SubstationReadings = MappingProxyType({})
    plan: Plan | None = None  # the newest that a background optimisation has finished
    epoch: int = 0
    directives: Directives = Directives()
    sending: bool = True  # False in shadow mode and on a standby: no command reaches a train
    planner_fault: str = ""  # why the last background optimisation failed or was given up
    answers: tuple[Answer, ...] = ()  # those that have come since the last snapshot, oldest first

    @property
    def time_s(self) -> float:
        """Return the present time by the ATS's clock."""
        return self.traffic.time_s + self.traffic_age_s
