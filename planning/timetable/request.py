"""What every timetable planner is asked, and what it answers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from metropace.railway.demand import Demand
from metropace.railway.errors import RailwayError
from metropace.railway.model import Railway
from metropace.railway.timetable import Timetable


class Infeasible(RailwayError):
    """Its text names the limit that binds, by its key in the site, and where and when."""


class Request(NamedTuple):
    railway: Railway
    demand: Demand
    routes: tuple[str, ...]  # the cycle that trains work
    start_s: float  # of the first departure
    end_s: float  # of the last
    fleet: int  # at most
    running_margin: float  # over the fastest level, as a share


class Planned(NamedTuple):
    timetable: Timetable  # trains are chained, and each trip starts where the train's last one ended
    loads: Mapping[tuple[str, str], float]  # passengers on leaving, by trip and stop
    figures: Mapping[str, float]  # the method's own results, each key with its unit
    notes: Sequence[str] = ()
