"""All that a controller may know in one cycle."""

from types import MappingProxyType
from typing import NamedTuple

from metropace.railway.line import Restriction
from metropace.railway.observations import SubstationReadings, Traffic
from metropace.railway.plan import Plan
from metropace.railway.timetable import Timetable


class Snapshot(NamedTuple):
    timetable: Timetable
    traffic: Traffic
    traffic_age_s: float = 0.0
    substations: SubstationReadings = MappingProxyType({})
    plan: Plan | None = None  # the newest that a background optimisation has finished
    restrictions: tuple[Restriction, ...] = ()
    epoch: int = 0

    @property
    def time_s(self) -> float:
        return self.traffic.time_s + self.traffic_age_s
