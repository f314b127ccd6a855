"""The routes by which operators see the daemon's state and change it."""

import hmac
import ipaddress
from dataclasses import asdict
from typing import Any

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from metropace.config.problems import BadInput
from metropace.config.text import cause_of
from metropace.service.actions import Action, Name
from metropace.service.daemon import Daemon, NotLeading

LARGEST_REQUEST_BYTES = 16_384


class ActionRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    operator: Name  # for the journal
    do: Action


def status_of(daemon: Daemon) -> dict[str, Any]:
    state, directives = daemon.authority.state, daemon.authority.state.directives
    return {
        "site": daemon.site.name,
        "controller": daemon.controller_name,
        "mode": state.mode,
        "leading": daemon.authority.leading,
        "sending": daemon.live,
        "epoch": state.epoch,
        "has_plan": state.memory.plan is not None,
        "taken_over": directives.taken_over._asdict(),
        "held": directives.held._asdict(),
        "aim": directives.aim,
        "energy_priority": directives.energy_priority,
        "power_limits": [
            {"substation": substation, "limit_kw": limit_w / 1e3}
            for substation, limit_w in directives.power_limits
        ],
        "restrictions": [
            {"track": track, "start_m": start_m, "end_m": end_m, "speed_km_h": round(speed_m_s * 3.6, 6)}
            for track, start_m, end_m, speed_m_s in directives.restrictions
        ],
        "alarms": [asdict(alarm) for alarm in daemon.alarms.ranked()],
    }


class Api:
    def __init__(self, daemon: Daemon, token: str) -> None:
        self._daemon, self._authorization = daemon, f"Bearer {token}".encode()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/v1/status", self._status), web.post("/api/v1/actions", self._act)]

    async def _status(self, request: web.Request) -> web.Response:
        refusal = self._refusal(request)
        return web.json_response(status_of(self._daemon)) if refusal is None else refusal

    async def _act(self, request: web.Request) -> web.Response:
        if (refusal := self._refusal(request)) is not None:
            return refusal
        try:
            asked = ActionRequest.model_validate_json(await request.read())
            stored = await self._daemon.act(asked.do, asked.operator)
        except web.HTTPRequestEntityTooLarge:
            return _error(413, f"a request may have {LARGEST_REQUEST_BYTES} bytes at most")
        except ValidationError as failure:
            first = failure.errors()[0]
            return _error(400, ": ".join([*map(str, first["loc"][-1:]), cause_of(first)]))
        except BadInput as failure:
            return _error(400, str(failure))
        except NotLeading as failure:
            return _error(409, str(failure))
        return web.json_response({"stored": stored, **status_of(self._daemon)})

    def _refusal(self, request: web.Request) -> web.Response | None:
        if not ipaddress.ip_address(request.remote or "0.0.0.0").is_loopback:
            return _error(403, "the API is not encrypted, so it answers only on loopback")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, self._authorization):
            return _error(401, "this needs the operator's token")
        return None


def _error(status: int, cause: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": cause}, status=status, headers=headers)
