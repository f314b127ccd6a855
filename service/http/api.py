"""Version 1 of the HTTP API. One table gives both the routes and their description."""

import json
import time
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, get_type_hints

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, StrictFloat, ValidationError
from typing_extensions import TypedDict

from metropace.config import scenario
from metropace.config.files.text import cause_of
from metropace.config.problems import BadInput
from metropace.service.console.views import Views
from metropace.service.daemon.actions import Action, Name, require
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.operators import NotLeading
from metropace.service.http.access import Caller, Role
from metropace.service.http.status import Status, status_of
from metropace.service.journal.entries import ActionTaken

PREFIX = "/api/v1"
LARGEST_REQUEST_BYTES = 16_384
DIAGRAM_CYCLES = 5
CALLER = web.RequestKey("caller", Caller)

Play = Callable[[scenario.Event], None]  # on the demo's plant
Seconds = Annotated[StrictFloat, Field(gt=0, le=3600)]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class ActionRequest(_Body):
    operator: Name  # for the journal, unless the token is one person's
    do: Action


class DoorHold(_Body):
    kind: Literal["door-hold"]
    stop: Name
    hold_s: Seconds


class SubstationTrip(_Body):
    kind: Literal["substation-trip"]
    substation: Name
    duration_s: Seconds


class EventRequest(_Body):
    operator: Name
    do: Annotated[DoorHold | SubstationTrip, Field(discriminator="kind")]


class Done(Status):
    stored: bool


class Session(TypedDict):
    role: Role
    name: str
    demo: bool


class Route(NamedTuple):
    """One row of the table of routes."""

    path: str
    summary: str
    handler: Callable[..., Any]  # its annotations are the route's schema
    request: type[BaseModel] | None = None  # a route with a body is a POST, and for operators
    fresh_cycles: float = 0  # for which one answer serves all viewers

    @property
    def answer(self) -> Any:
        return get_type_hints(self.handler)["return"]


class _Cached(NamedTuple):
    cycle: int
    body: bytes


class Api:
    """The routes under /api/v1. Only a demo, which has a plant to disturb, gives it `play`."""

    def __init__(self, daemon: Daemon, play: Play | None = None) -> None:
        self._daemon = daemon
        self._play = play
        views = Views(daemon)
        self._cache: dict[str, _Cached] = {}  # by path
        self.table = [
            Route("/session", "What the caller may do.", self._session),
            Route("/status", "The mode, what operators have asked for, and the alarms.", self._status),
            Route("/line", "What is fixed about the line.", views.line, fresh_cycles=60),
            Route("/live", "Trains, substations and links in the last cycle.", views.live, fresh_cycles=1),
            Route(
                "/diagram", "Planned, past and forecast paths.", views.diagram, fresh_cycles=DIAGRAM_CYCLES
            ),
            Route("/actions", "Take an operator's action.", self._act, request=ActionRequest),
        ]
        if play:
            self.table.append(
                Route("/demo/events", "Disturb the simulated plant.", self._disturb, request=EventRequest)
            )

    def routes(self) -> list[web.RouteDef]:
        return [
            web.route("POST" if each.request else "GET", PREFIX + each.path, self._serve)
            for each in self.table
        ]

    async def _serve(self, request: web.Request) -> web.Response:
        route = next(each for each in self.table if PREFIX + each.path == request.path)
        if route.request is None:
            return web.Response(body=self._view(route, request[CALLER]), content_type="application/json")
        try:
            asked: Any = route.request.model_validate_json(await request.read())
            return web.json_response(await route.handler(asked.do, request[CALLER].name or asked.operator))
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, f"a request may have {LARGEST_REQUEST_BYTES} bytes at most")
        except ValidationError as failure:
            first = failure.errors()[0]
            return refusal(400, ": ".join([*map(str, first["loc"][-1:]), cause_of(first)]))
        except BadInput as failure:
            return refusal(400, str(failure))
        except NotLeading as failure:
            return refusal(409, str(failure))

    def _view(self, route: Route, caller: Caller) -> bytes:
        if not route.fresh_cycles:
            return _encoded(route.handler(caller))
        cycle = self._daemon.cycles
        cached = self._cache.get(route.path)
        if cached is None or cycle - cached.cycle >= route.fresh_cycles:
            cached = _Cached(cycle=cycle, body=_encoded(route.handler()))
            self._cache[route.path] = cached
        return cached.body

    def _session(self, caller: Caller) -> Session:
        return {"role": caller.role, "name": caller.name, "demo": self._play is not None}

    def _status(self, _: Caller) -> Status:
        return status_of(self._daemon)

    async def _act(self, action: Action, operator: str) -> Done:
        stored = await self._daemon.act(action, operator)
        return {"stored": stored, **status_of(self._daemon)}

    async def _disturb(self, event: DoorHold | SubstationTrip, operator: str) -> Status:
        assert self._play
        railway = self._daemon.site.railway
        if isinstance(event, DoorHold):
            require("stop", event.stop, railway.line.stops)
            self._play(scenario.DoorHold(at_s=0, **event.model_dump()))
        else:
            substations = railway.network.substations if railway.network else ()
            require("substation", event.substation, [each.name for each in substations])
            self._play(scenario.SubstationTrip(at_s=0, **event.model_dump()))
        self._daemon.journal.add(
            ActionTaken(at=time.time(), operator=operator, action=event.model_dump_json())
        )
        return status_of(self._daemon)


def refusal(status: int, cause: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": cause}, status=status, headers=headers)


def _encoded(view: object) -> bytes:
    return json.dumps(view, allow_nan=False, separators=(",", ":")).encode()
