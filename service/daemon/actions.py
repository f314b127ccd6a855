"""An operator can take these actions, and each says what it makes of the directives."""

from collections.abc import Collection
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, TypeAdapter

from metropace.config.problems import BadInput, unknown
from metropace.config.schema import Mode
from metropace.railway.directives import Directives, PowerLimit, Scope
from metropace.railway.line import Restriction
from metropace.railway.model import Railway
from metropace.railway.settings.regulation import Aim
from metropace.railway.units import KM_H_PER_M_S
from metropace.service.daemon.feasibility import check_power_limit, check_restriction

MOST_RESTRICTIONS = 200  # each is in every snapshot and in the state, so their number is bounded

Name = Annotated[str, Field(min_length=1, max_length=200)]


class Known(NamedTuple):
    """An action may name only these."""

    railway: Railway
    trains: Collection[str]
    trains_running: int


class _Action(BaseModel):
    """An action as the API receives it. The docstring of each kind is its description there.

    Numbers and booleans are strict: `true` is no limit, and "4.000" means different things in Brazil.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def applied(self, directives: Directives, known: Known) -> Directives:
        """Return the directives after this action, or raise BadInput."""
        return directives


class SetMode(_Action):
    """Send commands, or only record them."""

    action: Literal["mode"]
    mode: Mode


class ChangeScope(_Action):
    """Name a train, a stop or the line. For the line, `hand-back` and `release` end all of their kind."""

    action: Literal["take-over", "hand-back", "hold", "release"]
    train: Name | None = None
    stop: Name | None = None
    line: StrictBool = False

    def applied(self, directives: Directives, known: Known) -> Directives:
        if len([each for each in (self.train, self.stop, self.line) if each]) != 1:
            raise BadInput(f"{self.action}: name one of a train, a stop and the line")
        if self.action == "take-over":
            return directives._replace(taken_over=self._added(directives.taken_over, known))
        if self.action == "hold":
            if not known.railway.ats.takes.departure:
                raise BadInput(
                    "hold: this site's ATS takes no departure (ats.takes), so no train can be held"
                )
            return directives._replace(held=self._added(directives.held, known))
        if self.action == "hand-back":
            return directives._replace(taken_over=self._removed(directives.taken_over, "taken over", known))
        return directives._replace(held=self._removed(directives.held, "held", known))

    def _added(self, scope: Scope, known: Known) -> Scope:
        if self.train:
            require("train", self.train, known.trains)
            return scope._replace(trains=tuple(sorted({*scope.trains, self.train})))
        if self.stop:
            require("stop", self.stop, known.railway.line.stops)
            return scope._replace(stops=tuple(sorted({*scope.stops, self.stop})))
        return scope._replace(line=True)

    def _removed(self, scope: Scope, what: str, known: Known) -> Scope:
        if self.line:
            return Scope()
        # A name that the line does not have frees no train, so it can be ended by itself.
        exists = self.train in known.trains or self.stop in known.railway.line.stops
        if scope.line and exists:
            raise BadInput(f"{self.action}: the whole line is {what}, so name the line")
        if self.train not in scope.trains and self.stop not in scope.stops:
            raise BadInput(f"{self.action}: {self.train or self.stop!r} is not {what}")
        stops = tuple(stop for stop in scope.stops if stop != self.stop)
        trains = tuple(train for train in scope.trains if train != self.train)
        return scope._replace(stops=stops, trains=trains)


class SetAim(_Action):
    """Regulate to the timetable or to even headways. Null gives back the site's setting."""

    action: Literal["aim"]
    aim: Aim | None

    def applied(self, directives: Directives, known: Known) -> Directives:
        return directives._replace(aim=self.aim)


class SetEnergyPriority(_Action):
    """0 is regularity alone. Null gives back the site's setting."""

    action: Literal["energy-priority"]
    energy_priority: Annotated[StrictFloat, Field(ge=0, le=1)] | None

    def applied(self, directives: Directives, known: Known) -> Directives:
        return directives._replace(energy_priority=self.energy_priority)


class SetPowerLimit(_Action):
    """For a substation, or else the line. A null limit lifts it."""

    action: Literal["power-limit"]
    substation: Name | None = None
    limit_kw: Annotated[StrictFloat, Field(gt=0, le=1e7)] | None

    def applied(self, directives: Directives, known: Known) -> Directives:
        limits = [limit for limit in directives.power_limits if limit.substation != self.substation]
        if self.limit_kw:
            if known.railway.network is None:
                raise BadInput("power-limit: the site has no substations")
            if self.substation:
                require("substation", self.substation, [s.name for s in known.railway.network.substations])
            check_power_limit(self.limit_kw, self.substation, known.railway, known.trains_running)
            limits.append(PowerLimit(substation=self.substation, limit_w=self.limit_kw * 1e3))
        elif len(limits) == len(directives.power_limits):
            raise BadInput(f"power-limit: {self.substation or 'the line'} has no operator's limit to lift")
        return directives._replace(power_limits=tuple(limits))


class RecordRestriction(_Action):
    """Record a speed restriction that the CBTC already enforces. A null speed removes the record."""

    action: Literal["restriction"]
    track: Name
    start_m: StrictFloat
    end_m: StrictFloat
    speed_km_h: Annotated[StrictFloat, Field(ge=1, le=500)] | None

    def applied(self, directives: Directives, known: Known) -> Directives:
        start_m, end_m = sorted((self.start_m, self.end_m))
        others = tuple(
            each
            for each in directives.restrictions
            if (each.track, each.start_m, each.end_m) != (self.track, start_m, end_m)
        )
        if self.speed_km_h is None:
            if others == directives.restrictions:
                raise BadInput("restriction: none is recorded with this track, start and end")
            return directives._replace(restrictions=others)
        if len(others) >= MOST_RESTRICTIONS:
            raise BadInput(f"restriction: no more than {MOST_RESTRICTIONS} can be recorded")
        require("track", self.track, known.railway.line.tracks)
        restriction = Restriction(
            track=self.track, start_m=start_m, end_m=end_m, speed_m_s=self.speed_km_h / KM_H_PER_M_S
        )
        check_restriction(restriction, known.railway)
        return directives._replace(restrictions=(*others, restriction))


class Acknowledge(_Action):
    """Say that an alarm has been seen. It stands until its cause ends."""

    action: Literal["acknowledge"]
    alarm: Name
    subject: Annotated[str, Field(max_length=200)] = ""


Action = Annotated[
    SetMode | ChangeScope | SetAim | SetEnergyPriority | SetPowerLimit | RecordRestriction | Acknowledge,
    Field(discriminator="action"),
]
ACTION: TypeAdapter[Action] = TypeAdapter(Action)


def require(kind: str, name: str, known: Collection[str]) -> None:
    """Raise BadInput, with the nearest name if there is one, unless the name is known."""
    if name not in known:
        raise BadInput(unknown(kind, name, known))
