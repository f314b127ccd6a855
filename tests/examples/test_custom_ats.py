"""The example adapter: built as a package, found by its entry point, and run against the simulated plant."""

import ast
import asyncio
import contextlib
import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from metropace.adapters.ats import create_adapter
from metropace.adapters.link import PlantClock
from metropace.config.links import LOOPBACK, AtsLink
from metropace.config.problems import BadInput
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Restriction
from metropace.service.daemon.daemon import Daemon
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.site_copies import copy_site, drop_table
from metropace.studies.bench.waiting import running, until
from support.links import serving
from support.packages import installed
from support.sites import SAMPLE

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/custom-ats"
SPEED = 20
RESULTS = {
    "applied": "ok",
    "repeated": "duplicate",
    "expired": "void",
    "too-late": "gone",
    "deposed": "outranked",
    "invalid": "unknown",
}
ORDER = ("train", "trip", "stop", "hold_until", "level", "serial", "void_after", "epoch", "text")
STRAY = Command("no such train", "A1", "Oeste", 1e6, 0, 1, 1e6, 1, "a test")


@pytest.fixture(scope="module", autouse=True)
def _installed(tmp_path_factory):
    with installed(EXAMPLE, tmp_path_factory.mktemp("example")):
        yield
    sys.modules.pop("metropace_acme", None)


class AcmeServer:
    def __init__(self, site):
        scenario = load_scenario("calm", site)
        self.plant = Plant(site.railway, site.timetable, scenario, 0)
        self.director = Director(self.plant, scenario, site.start_s)
        self.port, self.clients, self.applied = site.ats.port, set(), []
        self.withheld = None  # a list, to keep the answers back

    async def start(self):
        self._listener = await asyncio.start_server(self._serve, LOOPBACK, self.port)

    async def stop(self):
        self._listener.close()
        for client in self.clients:
            client.close()
        await until(lambda: not self.clients)

    async def run(self, moving=True):
        while True:
            if moving:
                self.director.step()
            self.tell(self._traffic())
            await asyncio.sleep(1 / SPEED)

    def tell(self, message):
        for client in self.clients:
            client.write(json.dumps(message).encode() + b"\n")

    async def _serve(self, reader, writer):
        self.clients.add(writer)
        self.tell({"type": "timetable", "trips": [trip._asdict() for trip in self.plant.timetable.trips]})
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            async for line in reader:
                message = json.loads(line)
                results = [self._obey(Command(*map(order.get, ORDER))) for order in message["orders"]]
                answer = {"type": "answer", "request": message["request"], "results": results}
                self.tell(answer) if self.withheld is None else self.withheld.append(answer)
        self.clients.remove(writer)

    def _obey(self, command):
        if (outcome := self.plant.apply(command)) is Outcome.APPLIED:
            self.applied.append(command)
        return RESULTS[outcome]

    def _traffic(self):
        traffic = self.director.traffic()
        trains = [
            {
                **{"id": each.train, "trip": each.trip, "stop": each.stop, "track": each.track},
                **{"berthed": each.at_stop, "ready": each.ready, "valid": each.quality == "good"},
                **{"metres": each.position_m, "kmh": each.speed_m_s * 3.6, "seen": each.time_s},
                **{"arrived": each.arrival_s, "departed": each.departure_s},
            }
            for each in traffic.trains
        ]
        limits = [[*each[:3], each.speed_m_s * 3.6] for each in traffic.restrictions]
        return {"type": "traffic", "time": traffic.time_s, "trains": trains, "limits": limits}


@pytest.fixture
def site(tmp_path):
    folder = copy_site(SAMPLE, tmp_path / "site")
    for name in ("links.csv", "points.csv"):
        (folder / name).unlink()
    for table in ("ats", "daemon"):
        drop_table(folder, table)
    with (folder / "site.toml").open("a", encoding="utf-8") as file:
        file.write(f'\n[ats]\nadapter = "acme"\nport = {free_port()}\nsecurity = "none"\n')
        file.write(f'\n[daemon]\nmode = "live"\nstate_folder = "{tmp_path / "state"}"\n')
    return load_site(folder)


async def test_the_daemon_commands_trains_through_it(site):
    daemon = Daemon(site, "rt", SPEED)
    async with serving(AcmeServer(site)) as server, running(server.run()), running(daemon.run()):
        await until(lambda: daemon.outbox.outcomes[Outcome.APPLIED] >= 2)
    assert len(server.applied) >= daemon.outbox.outcomes[Outcome.APPLIED]
    assert daemon.outbox.outcomes[Outcome.INVALID] == 0


async def test_it_sees_what_the_plant_holds_and_outlives_a_restart_of_the_ats(site):
    adapter, server = create_adapter(site.ats, PlantClock()), AcmeServer(site)
    while not any(train.speed_m_s for train in server.director.traffic().trains):
        server.director.step()
    server.plant.restrict(Restriction(next(iter(site.railway.line.tracks)), 100.0, 200.0, 10.0))
    async with running(server.run(moving=False)), running(adapter.run()):
        async with serving(server):
            view, traffic = await until(adapter.latest), server.director.traffic()
            assert view.timetable.trips == site.timetable.trips
            assert view.traffic.restrictions == traffic.restrictions != ()
            assert list(view.traffic.trains) == [pytest.approx(train) for train in traffic.trains]
        await until(lambda: not adapter.status.connected)
        assert await adapter.send([STRAY]) == [Outcome.UNANSWERED]
        async with serving(server):
            await until(lambda: adapter.status.connected)
            assert await adapter.send([STRAY]) == [Outcome.INVALID]
            assert adapter.latest().received_s == view.received_s  # the ATS's time has not moved


async def test_its_own_settings_rename_stops_and_are_checked_against_the_line(site):
    server = AcmeServer(site)  # it calls the depot Pátio, which this site takes for its siding
    while not server.director.traffic().trains:
        server.director.step()
    renamed = site.with_settings(ats={"settings": {"stops": {"Pátio": "Oeste siding"}}})
    adapter = create_adapter(renamed.ats, PlantClock())
    async with serving(server), running(server.run(moving=False)), running(adapter.run()):
        view = await until(adapter.latest)
        assert (view.timetable.trips[0].calls[0].stop, view.traffic.trains[0].stop) == ("Oeste siding",) * 2
        assert await adapter.send([STRAY._replace(train="A", stop="Oeste siding")]) == [Outcome.APPLIED]
    with pytest.raises(
        BadInput, match=r"site\.toml: .* ats\.settings\.stops\.OES: the line has no stop 'West'"
    ):
        Daemon(site.with_settings(ats={"settings": {"stops": {"OES": "West"}}}), "rt")


async def test_a_late_answer_is_not_taken_for_the_next(site):
    adapter, server = create_adapter(site.ats, PlantClock()), AcmeServer(site)
    server.withheld = []
    async with serving(server), running(server.run()), running(adapter.run()):
        await until(adapter.latest)
        assert await adapter.send([STRAY]) == [Outcome.UNANSWERED]
        async with running(adapter.send([STRAY])) as second:
            await until(lambda: len(server.withheld) == 2)
            server.tell(server.withheld[0] | {"results": ["ok"]})
            server.tell(server.withheld[1])
            assert await second == [Outcome.INVALID]


async def test_it_does_not_speak_in_the_clear_to_a_site_that_asks_for_encryption():
    link = replace(AtsLink(LOOPBACK, free_port(), "acme"), credentials=object())
    adapter = create_adapter(link, PlantClock())
    async with running(adapter.run()):
        assert "no encryption" in await until(lambda: adapter.status.error)


def test_it_imports_only_public_names():
    rows = re.findall(
        r"^\| `(metropace\.[\w.]+)` \|(.*)", (ROOT / "docs/reference/python.md").read_text(), re.M
    )
    public = {(module, name) for module, names in rows for name in re.findall(r"\w+", names)}
    imported = {
        (node.module, each.name)
        for node in ast.walk(ast.parse((EXAMPLE / "metropace_acme.py").read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("metropace")
        for each in node.names
    }
    assert imported and imported <= public
