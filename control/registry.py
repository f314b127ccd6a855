"""The controllers that a user can name: ours, and those that installed packages register."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

from metropace.control.errors import ControllerError
from metropace.control.plans import actrem, annealing
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.regulators.base import Regulator
from metropace.control.regulators.by_law import Law, Rorr, Rrr
from metropace.control.regulators.full import FullRegulator
from metropace.control.regulators.plug_in import USERS_ERRORS, PlugIn, describe
from metropace.control.regulators.timetable import Conventional, FlatOut
from metropace.control.tracking.tracker import Tracker
from metropace.railway.model import Railway
from metropace.railway.settings.regulation import Driving

ENTRY_POINT_GROUP = "metropace.controllers"

# A planner is also given the plan in force, if any. It is slow, so its host runs it outside the cycle.
Planner = Callable[[Railway, Conditions, Plan | None], Plan]


class Method(NamedTuple):
    """The parts that make one named controller."""

    regulator: Callable[[Tracker], Regulator] | None
    planner: Planner | None = None
    driving: Driving = Driving.CEILING  # the ATO that a study gives it; the daemon has the site's


BUILT_IN = {
    "none": Method(regulator=None),
    "flat-out": Method(FlatOut),
    "conventional": Method(Conventional),
    "coasting": Method(Conventional, driving=Driving.COASTING),
    "rrr": Method(Rrr),
    "rorr": Method(Rorr),
    "rt": Method(Law),
    "actrem": Method(Law, planner=actrem.plan_dwells),
    "full": Method(FullRegulator, planner=annealing.plan_service, driving=Driving.COASTING),
    "full-ceiling": Method(FullRegulator, planner=annealing.plan_service),
}
DEFAULT = "full"


class Registry(Mapping[str, Method]):
    """Looks a name up once, when a host starts. That is the only time that `control` reads a file.

    A user's package is imported only when its controller is asked for, so a broken one harms no other.
    """

    def __init__(self) -> None:
        self._found: dict[str, Method] = {}

    def __getitem__(self, name: str) -> Method:
        if name not in self._found:
            self._found[name] = _find(name)
        return self._found[name]

    def __contains__(self, name: object) -> bool:
        return name in BUILT_IN or name in self._found or name in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def _names(self) -> list[str]:
        installed = entry_points(group=ENTRY_POINT_GROUP).names
        return [*BUILT_IN, *sorted(installed - BUILT_IN.keys())]


METHODS = Registry()


def _find(name: str) -> Method:
    offers = list(entry_points(group=ENTRY_POINT_GROUP, name=name))
    if not offers:
        return BUILT_IN[name]
    owners = [offer.value for offer in offers]
    if name in BUILT_IN:
        owners.append("metropace itself")
    if len(owners) > 1:  # to choose one would be to run a controller that somebody did not mean
        raise ControllerError(f"the controller {name!r} is registered more than once: {', '.join(owners)}")
    return _load(offers[0])


def _load(offer: EntryPoint) -> Method:
    named = f"the controller {offer.name!r} ({offer.value})"
    try:
        build = offer.load()
    except USERS_ERRORS as failure:
        raise ControllerError(f"{named} cannot be loaded: {describe(failure)}") from failure
    if not (isinstance(build, type) and callable(getattr(build, "decide", None))):
        raise ControllerError(f"{named} must be a class with a method decide(line, train)")
    driving = getattr(build, "driving", Driving.CEILING)
    if driving not in tuple(Driving):
        raise ControllerError(f"{named} has driving = {driving!r}, which must be {' or '.join(Driving)}")
    return Method(regulator=partial(PlugIn, name=offer.name, build=build), driving=Driving(driving))
