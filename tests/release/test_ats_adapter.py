"""The release's example adapter is installed as it was, and regulates trains through its entry point."""

import asyncio
import contextlib
import json
import sys
from pathlib import Path

import pytest

from metropace.config.links import LOOPBACK
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.railway.commands import Command, Outcome
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.site_copies import add_settings, copy_site, drop_table
from metropace.studies.bench.waiting import running, until
from support.packages import installed
from support.sites import SAMPLE

ADAPTER = Path(__file__).parent / "custom-ats"


class AcmeAts:
    """The plant behind the protocol of the release's example. Today's example is free to change its own."""

    def __init__(self, site):
        scenario = load_scenario("calm", site)
        self.plant = Plant(site.railway, site.timetable, scenario, 0)
        self.director = Director(self.plant, scenario, site.start_s)
        self.client = None

    async def serve(self, reader, writer):
        self.client = writer
        trips = [
            {
                "id": trip.id,
                "route": trip.route,
                "train": trip.train,
                "calls": [[call.stop, call.arrival_s, call.departure_s] for call in trip.calls],
            }
            for trip in self.plant.timetable.trips
        ]
        self._tell(type="timetable", trips=trips)
        self.report()
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            async for line in reader:
                message = json.loads(line)
                results = [self._obey(order) for order in message["orders"]]
                self._tell(type="answer", request=message["request"], results=results)

    def report(self):
        traffic = self.director.traffic()
        trains = [
            {
                "id": each.train,
                "trip": each.trip,
                "stop": each.stop,
                "berthed": each.at_stop,
                "ready": each.ready,
                "track": each.track,
                "metres": each.position_m,
                "kmh": each.speed_m_s * 3.6,
                "arrived": each.arrival_s,
                "departed": each.departure_s,
                "seen": each.time_s,
                "valid": True,
            }
            for each in traffic.trains
        ]
        self._tell(type="traffic", time=traffic.time_s, trains=trains, limits=[])

    def _obey(self, order):
        command = Command(
            train=order["train"],
            trip=order["trip"],
            stop=order["stop"],
            earliest_departure_s=order["hold_until"],
            level=order["level"],
            sequence=order["serial"],
            expiry_s=order["void_after"],
            epoch=order["epoch"],
            reason=order["text"],
        )
        return "ok" if self.plant.apply(command) is Outcome.APPLIED else "unknown"

    def _tell(self, **message):
        self.client.write(json.dumps(message).encode() + b"\n")


@pytest.fixture
def site(tmp_path):
    folder = copy_site(SAMPLE, tmp_path / "site")
    for name in ("links.csv", "points.csv"):
        (folder / name).unlink()
    for table in ("ats", "daemon"):
        drop_table(folder, table)
    add_settings(folder, f'[ats]\nadapter = "acme"\nport = {free_port()}\nsecurity = "none"')
    add_settings(folder, '[daemon]\nmode = "live"')
    with installed(ADAPTER, tmp_path):
        yield load_site(folder)
    sys.modules.pop("metropace_acme", None)  # today's example has the same name


async def test_it_holds_a_train_and_lets_it_go(site, tmp_path):
    ats = AcmeAts(site)
    daemon = Daemon(site, "rt")
    assert Path(sys.modules[type(daemon.ats).__module__].__file__).is_relative_to(tmp_path)

    async def run_for(seconds):
        for _ in range(seconds):
            await until(lambda: daemon.ats.latest().traffic.time_s == ats.plant.time_s, every_s=0.001)
            daemon.timed_cycle()
            await until(lambda: daemon.outbox.outcomes.total() >= daemon.commands_decided, every_s=0.001)
            ats.director.step()
            ats.report()

    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(await asyncio.start_server(ats.serve, LOOPBACK, site.ats.port))
        for job in daemon.background_jobs():
            await stack.enter_async_context(running(job))
        await until(daemon.ats.latest)
        assert await daemon.act(ACTION.validate_python({"action": "hold", "line": True}), "a test")
        await run_for(round(site.timetable.trips[0].calls[0].departure_s - ats.plant.time_s) + 60)
        assert ats.plant.metres_run == 0
        assert await daemon.act(ACTION.validate_python({"action": "release", "line": True}), "a test")
        await run_for(20)
    assert ats.plant.metres_run > 0
    assert (daemon.failures, set(daemon.outbox.outcomes)) == (0, {Outcome.APPLIED})
