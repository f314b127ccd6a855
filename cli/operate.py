"""An operator's actions on a running daemon."""

import asyncio
import getpass
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from metropace.cli.common import Json, SiteName, positive, print_json, print_table
from metropace.config.problems import BadInput
from metropace.config.schema import Mode

ANSWER_S = 10

app = typer.Typer(no_args_is_help=True, help="See and steer a running daemon.")

Port = Annotated[
    int | None, typer.Option(min=1, max=65535, help="The daemon's HTTP port; the site's by default.")
]
Train = Annotated[str | None, typer.Option(help="One train.")]
Stop = Annotated[str | None, typer.Option(help="Every train at one platform.")]
WholeLine = Annotated[bool, typer.Option("--line", help="The whole line.")]
SCOPED = {
    "take-over": "Give trains back to the ATS's own timetable, at once.",
    "hand-back": "End a takeover.",
    "hold": "Keep trains at their platforms. A hold lapses if the daemon stops.",
    "release": "End a hold.",
}


def _number(text: str) -> float:
    if re.fullmatch(r"\s*\+?[1-9]\d{0,2}[.,]\d{3}\s*", text):
        whole = re.sub(r"\D", "", text)
        raise typer.BadParameter(f"{text} can be read in two ways; write {whole}, or use fewer decimals")
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number") from None


@app.command()
def status(site_name: SiteName, port: Port = None, as_json: Json = False) -> None:
    """Show the mode, what operators have asked for, and the alarms."""
    _ask(site_name, port, as_json, None)


@app.command()
def mode(
    site_name: SiteName,
    mode: Annotated[Mode, typer.Argument(help="The mode to set.")],
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Send commands (live), or only record them (shadow)."""
    _ask(site_name, port, as_json, {"action": "mode", "mode": mode})


def _scoped(action: str) -> None:
    @app.command(action, help=SCOPED[action])
    def command(
        site_name: SiteName,
        train: Train = None,
        stop: Stop = None,
        line: WholeLine = False,
        port: Port = None,
        as_json: Json = False,
    ) -> None:
        _ask(site_name, port, as_json, {"action": action, "train": train, "stop": stop, "line": line})


for _action in SCOPED:
    _scoped(_action)


@app.command()
def power_limit(
    site_name: SiteName,
    kw: Annotated[
        float | None,
        typer.Option(parser=_number, callback=positive, metavar="NUMBER", help="The limit, in kW."),
    ] = None,
    lift: Annotated[bool, typer.Option("--lift", help="End the limit.")] = False,
    substation: Annotated[
        str | None, typer.Option(help="The substation to limit; the whole line by default.")
    ] = None,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Ask the controller to keep power under a limit."""
    if (kw is None) != lift:
        raise BadInput("give either --kw or --lift")
    _ask(site_name, port, as_json, {"action": "power-limit", "substation": substation, "limit_kw": kw})


@app.command()
def restriction(
    site_name: SiteName,
    track: Annotated[str, typer.Option(help="The track that it is on.")],
    start_m: Annotated[float, typer.Option(parser=_number, metavar="NUMBER", help="Its first chainage.")],
    end_m: Annotated[float, typer.Option(parser=_number, metavar="NUMBER", help="Its last chainage.")],
    km_h: Annotated[
        float | None,
        typer.Option(parser=_number, callback=positive, metavar="NUMBER", help="The speed limit."),
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove the record.")] = False,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Record a speed restriction that the CBTC already enforces."""
    if (km_h is None) != remove:
        raise BadInput("give either --km-h or --remove")
    place = {"track": track, "start_m": start_m, "end_m": end_m}
    _ask(site_name, port, as_json, {"action": "restriction", **place, "speed_km_h": km_h})


def _ask(site_name: str, port: int | None, as_json: bool, action: dict[str, object] | None) -> None:
    from metropace.config.site import load_daemon_settings
    from metropace.service.http.access import Role, certificate_and_key, is_encrypted, origin
    from metropace.service.http.tokens import token_of

    settings, folder, state_folder = load_daemon_settings(site_name)
    token = token_of(Role.OPERATOR, state_folder)
    certificate = certificate_and_key(settings, folder, state_folder)[0] if is_encrypted(settings) else None
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    url = origin(certificate is not None, host, port or settings.port)
    answer = asyncio.run(_request(f"{url}/api/v1", certificate, token, action))
    if as_json:
        print_json(answer)
    else:
        _show(answer)
    if answer.get("stored") is False:
        sys.exit("this is in force, but could not be stored: it may not survive a restart or a fail-over")


async def _request(
    url: str, certificate: Path | None, token: str, action: dict[str, object] | None
) -> dict[str, Any]:
    """Only a server with this very certificate is given the token."""
    import aiohttp

    from metropace.adapters.security import certificates

    pinned = certificate and bytes.fromhex(certificates.fingerprint(certificates.read(certificate)[0]))
    tls = aiohttp.Fingerprint(pinned) if pinned else True

    method, route = ("POST", "actions") if action else ("GET", "status")
    body = {"operator": getpass.getuser(), "do": action} if action else None
    headers, timeout = {"Authorization": f"Bearer {token}"}, aiohttp.ClientTimeout(total=ANSWER_S)
    try:
        async with aiohttp.request(
            method,
            f"{url}/{route}",
            json=body,
            headers=headers,
            timeout=timeout,
            allow_redirects=False,
            ssl=tls,
        ) as response:
            answer: dict[str, Any] = await response.json()
    except (aiohttp.ClientError, OSError, ValueError) as failure:
        cause = str(failure) or "timed out"
        raise BadInput(f"no daemon answers at {url}: {cause}. If it has another port, give --port") from None
    if response.status != 200:
        raise BadInput(str(answer.get("error")))
    return answer


def _show(status: dict[str, Any]) -> None:
    role = "sending commands" if status["sending"] else "sending nothing" if status["leading"] else "standby"
    print(f"{status['site']}: {status['mode']}, {role}")
    for key, label in (("taken_over", "Taken over"), ("held", "Held")):
        scope = status[key]
        names = [*(f"train {name}" for name in scope["trains"]), *(f"stop {name}" for name in scope["stops"])]
        if scope["line"] or names:
            print(f"{label}: {'the line' if scope['line'] else ', '.join(names)}")
    for limit in status["power_limits"]:
        print(f"Power limit: {limit['limit_kw']:g} kW, {limit['substation'] or 'whole line'}")
    for each in status["restrictions"]:
        span = f"{each['start_m']:.10g} to {each['end_m']:.10g} m"
        print(f"Restriction: {each['speed_km_h']:g} km/h, track {each['track']}, {span}")
    if status["alarms"]:
        keys = ("rank", "name", "subject", "cause")
        rows = ([alarm[key] for key in keys] for alarm in status["alarms"])
        print_table(("Rank", "Alarm", "About", "Cause"), rows, left=4)
