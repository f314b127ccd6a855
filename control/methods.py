"""The controllers that a user can name."""

from collections.abc import Callable
from typing import NamedTuple

from metropace.control import actrem
from metropace.control.regulators import FlatOut, Law, Regulator, Rorr, Rrr
from metropace.railway.model import Railway
from metropace.railway.plan import Conditions, Plan
from metropace.railway.settings import Driving


class Method(NamedTuple):
    regulator: type[Regulator] | None
    planner: Callable[[Railway, Conditions], Plan] | None = None  # slow: its host runs it outside the cycle
    driving: Driving = Driving.CEILING  # the ATO that a study gives it; the daemon has the site's


METHODS = {
    "none": Method(None),
    "flat-out": Method(FlatOut),
    "conventional": Method(Regulator),
    "rrr": Method(Rrr),
    "rorr": Method(Rorr),
    "rt": Method(Law),
    "actrem": Method(Law, actrem.plan_dwells),
}
DEFAULT = "actrem"
