"""The controllers that a user can name."""

from collections.abc import Callable
from typing import NamedTuple

from metropace.control.plans import actrem, annealing
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.regulators.base import Regulator
from metropace.control.regulators.by_law import Law, Rorr, Rrr
from metropace.control.regulators.full import FullRegulator
from metropace.control.regulators.timetable import Conventional, FlatOut
from metropace.railway.model import Railway
from metropace.railway.settings.regulation import Driving

# Given the plan in force, if any. It is slow, so its host runs it outside the cycle.
Planner = Callable[[Railway, Conditions, Plan | None], Plan]


class Method(NamedTuple):
    regulator: type[Regulator] | None
    planner: Planner | None = None
    driving: Driving = Driving.CEILING  # the ATO that a study gives it; the daemon has the site's


METHODS = {
    "none": Method(None),
    "flat-out": Method(FlatOut),
    "conventional": Method(Conventional),
    "coasting": Method(Conventional, driving=Driving.COASTING),
    "rrr": Method(Rrr),
    "rorr": Method(Rorr),
    "rt": Method(Law),
    "actrem": Method(Law, actrem.plan_dwells),
    "full": Method(FullRegulator, annealing.plan_service, Driving.COASTING),
    "full-ceiling": Method(FullRegulator, annealing.plan_service),
}
DEFAULT = "full"
