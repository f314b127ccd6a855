"""What operators have asked for. It stands until they change it, through restarts and fail-overs."""

from typing import NamedTuple

from metropace.railway.line import Restriction
from metropace.railway.settings.regulation import Aim


class PowerLimit(NamedTuple):
    """The controller aims to keep the rectifiers' power below this."""

    substation: str | None  # None for the whole line
    limit_w: float


class Scope(NamedTuple):
    """A scope is a part of the service: the whole line, or some stops and some trains."""

    line: bool = False
    stops: tuple[str, ...] = ()
    trains: tuple[str, ...] = ()

    def covers(self, train: str, stop: str) -> bool:
        return self.line or train in self.trains or stop in self.stops


class Directives(NamedTuple):
    """These are all the operators' requests that stand."""

    taken_over: Scope = Scope()  # handed back to the ATS: this outranks a hold
    held: Scope = Scope()  # kept at the platform until released
    aim: Aim | None = None  # None leaves the site's setting
    energy_priority: float | None = None
    power_limits: tuple[PowerLimit, ...] = ()  # beside those in the site's settings
    restrictions: tuple[Restriction, ...] = ()  # imposed in the CBTC, but not reported by the ATS
