"""All that a controller may know in one cycle."""

from types import MappingProxyType
from typing import NamedTuple

from metropace.railway.observations import SubstationReadings, Traffic
from metropace.railway.plan import Plan
from metropace.railway.timetable import Timetable


class PowerLimit(NamedTuple):
    substation: str | None  # None for the whole line
    limit_w: float


class Snapshot(NamedTuple):
    timetable: Timetable
    traffic: Traffic
    traffic_age_s: float = 0.0
    substations: SubstationReadings = MappingProxyType({})
    plan: Plan | None = None  # the newest that a background optimisation has finished
    epoch: int = 0
    power_limits: tuple[PowerLimit, ...] = ()  # beside those in the site's settings

    @property
    def time_s(self) -> float:
        return self.traffic.time_s + self.traffic_age_s
