"""The daemon's state as the API gives it.

The OpenAPI description publishes these classes, and would publish a docstring on any of them too.
"""

from typing_extensions import TypedDict

from metropace.config.schema import Mode
from metropace.railway.directives import Scope
from metropace.railway.settings.regulation import Aim
from metropace.railway.units import KM_H_PER_M_S
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.failures import Rank, Stance


class ScopeView(TypedDict):
    line: bool
    stops: tuple[str, ...]
    trains: tuple[str, ...]


class PowerLimitView(TypedDict):
    substation: str | None
    limit_kw: float


class RestrictionView(TypedDict):
    track: str
    start_m: float
    end_m: float
    speed_km_h: float


class AlarmView(TypedDict):
    name: str
    subject: str
    rank: Rank
    cause: str
    since: float
    acknowledged: bool
    loses: str


class Status(TypedDict):
    site: str
    controller: str
    mode: Mode
    leading: bool
    sending: bool
    stance: Stance
    epoch: int
    has_plan: bool
    plan_obstacle: str | None
    taken_over: ScopeView
    held: ScopeView
    aim: Aim | None
    energy_priority: float | None
    power_limits: list[PowerLimitView]
    restrictions: list[RestrictionView]
    alarms: list[AlarmView]


def status_of(daemon: Daemon) -> Status:
    state = daemon.authority.state
    directives = state.directives
    plan = state.memory.plan
    return {
        "site": daemon.site.name,
        "controller": daemon.controller_name,
        "mode": state.mode,
        "leading": daemon.authority.leading,
        "sending": daemon.live,
        "stance": daemon.authority.stance,
        "epoch": state.epoch,
        "has_plan": plan is not None and not plan.obstacle,
        "plan_obstacle": plan.obstacle if plan and plan.obstacle else None,
        "taken_over": _scope(directives.taken_over),
        "held": _scope(directives.held),
        "aim": directives.aim,
        "energy_priority": directives.energy_priority,
        "power_limits": [
            {"substation": limit.substation, "limit_kw": limit.limit_w / 1e3}
            for limit in directives.power_limits
        ],
        "restrictions": [
            {
                "track": restriction.track,
                "start_m": restriction.start_m,
                "end_m": restriction.end_m,
                "speed_km_h": round(restriction.speed_m_s * KM_H_PER_M_S, 6),
            }
            for restriction in directives.restrictions
        ],
        "alarms": [
            {
                "name": alarm.name,
                "subject": alarm.subject,
                "rank": alarm.rank,
                "cause": alarm.cause,
                "since": alarm.since,
                "acknowledged": alarm.acknowledged,
                "loses": alarm.loses,
            }
            for alarm in daemon.alarms.ranked()
        ],
    }


def _scope(scope: Scope) -> ScopeView:
    return {"line": scope.line, "stops": scope.stops, "trains": scope.trains}
