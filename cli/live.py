"""The commands that run until they are stopped: `demo`, `run` and `simulators`."""

import contextlib
import logging
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from metropace.cli.common import (
    Json,
    LogLevel,
    ScenarioName,
    Seed,
    SiteName,
    controller_named,
    positive,
    print_json,
    print_table,
    speed_in_range,
    time_of_day,
)
from metropace.config.links import RealtimeLink
from metropace.config.problems import BadInput
from metropace.config.schema import Mode
from metropace.service.daemon.lifetime import exit_on_signal, run_until_signal
from metropace.service.logs import start_logging

if TYPE_CHECKING:
    from metropace.config.site import Site

log = logging.getLogger(__name__)

Speed = Annotated[float, typer.Option(callback=speed_in_range, help="Plant seconds in each real second.")]
Duration = Annotated[
    float | None, typer.Option(callback=positive, help="Stop after this many plant seconds.")
]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The port for HTTP; the site's by default.")]
ControllerName = Annotated[str | None, typer.Option(help="The controller to run; the site's by default.")]
Start = Annotated[
    str | None, typer.Option(metavar="HH:MM", help="Start at this time; the plant runs alone until then.")
]
Level = Annotated[LogLevel, typer.Option(help="How much to log. At debug, every command is.")]


def demo(
    site_name: SiteName = "sao-paulo-line4",
    speed: Speed = 1.0,
    duration: Duration = None,
    start: Start = None,
    port: Port = None,
    controller: ControllerName = None,
    scenario: ScenarioName = "everyday",
    seed: Seed = 0,
    journal: Annotated[Path | None, typer.Option(help="Keep a journal in this file.")] = None,
    log_level: Level = LogLevel.INFO,
    as_json: Json = False,
) -> None:
    """Run the simulators and the daemon together, on loopback."""
    exit_on_signal()
    if sys.stderr.isatty():
        print("Starting. The first time, compiling the physics takes up to half a minute.", file=sys.stderr)
    from metropace.cli.board import Board
    from metropace.cli.demo import Demo, busiest_hour_s, usual_port_if_free
    from metropace.config.scenario import load_scenario
    from metropace.config.site import load_site
    from metropace.simulators.servers.host import BenchSetup

    site = load_site(site_name)
    # A listed timetable may begin with a single train, which would show little.
    start_s = busiest_hour_s(site.timetable) if site.listed_timetable and not start else _start_s(start, site)
    setup = BenchSetup(site, load_scenario(scenario, site), seed=seed, speed=speed, start_s=start_s)
    together = Demo(
        setup,
        controller_named(controller, site),
        port=usual_port_if_free(site) if port is None else port,
        duration_s=duration or math.inf,
        journal=journal,
    )
    console = Console()
    board = None if as_json else Board(console)
    start_logging(log_level, handler=board if console.is_terminal else None)
    _log_warnings(site)
    _log_other_adapter(site, "the demo regulates its plant through metropace's own OPC UA model instead")
    run_until_signal(together.run(show=board.show if board else None))
    summary = together.summary()
    if as_json:
        print_json(summary)
    else:
        print("{cycles} cycles, {overruns} overruns, {commands_applied} commands applied".format(**summary))


def run(
    site_name: SiteName,
    speed: Speed = 1.0,
    port: Port = None,
    controller: ControllerName = None,
    realtime: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL_OR_PATH",
            help="Read a GTFS-Realtime feed in place of the ATS. Give it once for each feed.",
        ),
    ] = None,
    mode: Annotated[
        Mode | None,
        typer.Option(help="Use this mode in place of the site's. Shadow outranks any earlier choice."),
    ] = None,
    journal: Annotated[
        Path | None, typer.Option(help="The journal's file; in the site's state folder by default.")
    ] = None,
    log_level: Level = LogLevel.INFO,
    as_json: Json = False,
) -> None:
    """Run the daemon against the site's ATS and substations."""
    exit_on_signal()
    from metropace.config.site import load_site
    from metropace.service.daemon.daemon import Daemon
    from metropace.service.daemon.recall import USUAL_JOURNAL
    from metropace.service.daemon.site_lock import claimed
    from metropace.service.daemon.systemd import supervise
    from metropace.service.http import web
    from metropace.service.http.access import access_for

    site = load_site(site_name)
    if realtime:
        site = _with_realtime(site, realtime)
    journal = journal or site.state_folder / USUAL_JOURNAL
    controller = controller_named(controller, site)
    start_logging(log_level)

    async def serve(daemon: Daemon) -> None:
        access = access_for(site)
        _log_warnings(site)
        http_port = site.daemon.port if port is None else port
        async with web.serving(daemon, site.daemon.host, http_port, access), supervise(daemon):
            await daemon.run()

    # A feed can only be read, so its daemon may run beside the line's own, and leaves that one's state alone.
    with contextlib.nullcontext() if site.realtime else claimed(site):
        state_folder = None if site.realtime else site.state_folder
        daemon = Daemon(site, controller, speed=speed, journal=journal, state_folder=state_folder, flag=mode)
        run_until_signal(serve(daemon))
    feed = daemon.links.realtime.summary() if daemon.links.realtime else {}
    if as_json:
        print_json({"cycles": daemon.cycles, "commands_decided": daemon.commands_decided, **feed})
    elif feed:
        _show_trips(feed)
        print(f"{daemon.commands_decided} commands decided and not sent; they are in {journal}")


def simulators(
    site_name: SiteName,
    speed: Speed = 1.0,
    duration: Duration = None,
    start: Start = None,
    scenario: ScenarioName = "everyday",
    seed: Seed = 0,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    log_level: Level = LogLevel.INFO,
) -> None:
    """Run the plant alone, serving the ATS and the substations on the site's ports."""
    exit_on_signal()
    from metropace.config.scenario import load_scenario
    from metropace.config.site import load_site
    from metropace.simulators.servers.host import Bench, BenchSetup

    site = load_site(site_name)
    events = load_scenario(scenario, site)
    bench = Bench(BenchSetup(site, events, seed=seed, speed=speed, host=host, start_s=_start_s(start, site)))

    async def serve() -> None:
        async with bench.serving():
            log.info(
                "simulators serving", extra={"site": site.name, "host": host, "substations": len(site.links)}
            )
            await bench.run(duration or math.inf)

    start_logging(log_level)
    _log_warnings(site)
    _log_other_adapter(site, "the simulators serve metropace's own model, which only the adapter opcua reads")
    run_until_signal(serve())
    log.info("simulators stopped")


def _start_s(start: str | None, site: "Site") -> float | None:
    """Read `--start`, which must lie within the service. The minute in which the service begins counts."""
    from metropace.railway.timetable import clock_text

    start_s = time_of_day("--start", start)
    if start_s is None:
        return None
    first_s = site.start_s
    first_minute_s = first_s // 60 * 60
    last_s = site.service.end_s if site.service else site.timetable.end_s
    if not first_minute_s <= start_s < last_s:
        hours = f"{clock_text(first_s)} to {clock_text(last_s)}"
        raise BadInput(f"--start: {clock_text(start_s)} is outside the service, which runs from {hours}")
    return max(start_s, first_s)


def _with_realtime(site: "Site", sources: list[str]) -> "Site":
    """Return the site with a feed in the place of its ATS, and with no standby.

    If such a daemon were elected leader, it would keep a real one from commanding.
    """
    from metropace.config.readers.realtime import with_sources

    try:
        link = with_sources(site.realtime or RealtimeLink(), sources, Path())
    except ValueError as failure:
        raise BadInput(f"--realtime: {failure}") from None
    return replace(site, ats=None, realtime=link, standby=None)


def _show_trips(feed: dict[str, Any]) -> None:
    """Print what a GTFS-Realtime feed last said of each trip, and why others were left out."""

    def seconds(value_s: float | None) -> str:
        return "" if value_s is None else f"{value_s:.0f}"

    rows = [
        [trip["trip"], trip["route"], trip["stop"], seconds(trip["delay_s"]), seconds(trip["stated_delay_s"])]
        for trip in feed["trips"]
    ]
    if rows:
        print_table(("trip", "route", "stop", "delay s", "stated delay s"), rows, left=3)
    print("{trips_matched} trips matched, {trips_added} added, {trips_left_out} left out".format(**feed))
    for cause, count in feed["left_out"].items():
        print(f"  {count} {cause}")


def _log_other_adapter(site: "Site", instead: str) -> None:
    """The simulated ATS gives and takes what the site declares, but it speaks only one protocol."""
    if site.ats and site.ats.adapter != "opcua":
        log.warning("the site's ATS is not simulated", extra={"adapter": site.ats.adapter, "effect": instead})


def _log_warnings(site: "Site") -> None:
    for warning in site.warnings:
        log.warning("site warning", extra={"warning": warning})
