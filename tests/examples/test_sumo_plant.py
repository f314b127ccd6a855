"""The example in which SUMO moves the trains. The plant and the daemon share nothing but a socket."""

import asyncio
import contextlib
import importlib.util
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pymodbus.client import AsyncModbusTcpClient

from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.programs import START_S, launch
from metropace.studies.bench.site_copies import copy_site, edit
from metropace.studies.bench.waiting import running, until
from support.thorough import thorough

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples/sumo-plant"
SPEED = 30
PATIENT_SPEED = 8
OPENS_S = 7 * 3600


@pytest.fixture(autouse=True)
def _sumo(request):
    if importlib.util.find_spec("libsumo") is None:
        stop = pytest.fail if request.config.getoption("--require-system-packages") else pytest.skip
        stop("needs the extra `sumo`: make .venv/sumo.stamp")


class Plant:
    """A running plant.py, whose events are collected as they come."""

    def __init__(self, process):
        self.process = process
        self.events = []

    def all(self, event):
        return [each for each in self.events if each["event"] == event]

    async def first(self, event, where=lambda each: True):
        def found():
            matches = [each for each in self.all(event) if where(each)]
            assert matches or not self.process.stdout.at_eof(), f"the plant ended with no such {event!r}"
            return matches

        return (await until(found, within_s=3 * START_S))[0]

    async def follow(self):
        async for line in self.process.stdout:
            self.events.append(json.loads(line))


@contextlib.asynccontextmanager
async def plant(*arguments):
    command = [sys.executable, EXAMPLE / "plant.py", *map(str, arguments)]
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    line = Plant(process)
    try:
        async with running(line.follow()):
            await line.first("serving")
            yield line
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def result_alone(*arguments):
    """Run the plant to its end with no daemon."""
    async with plant("--protocol", "modbus", "--port", free_port(), "--speed", "inf", *arguments) as line:
        return await line.first("result")


def site_for(protocol, port, folder):
    """Copy the example's site, and change it as the README says."""
    site = copy_site(EXAMPLE / "site", folder)
    edit(site / "site.toml", "port = 14850", f"port = {port}")
    if protocol == "modbus":
        shutil.copytree(EXAMPLE / "modbus", site, dirs_exist_ok=True)
        edit(site / "site.toml", "opcua-tags", "modbus-tags")
    return site


@contextlib.asynccontextmanager
async def joined(protocol, port, folder, *arguments, speed=SPEED):
    """Start the plant and the daemon, and wait until the daemon drives the watchdog."""
    site = site_for(protocol, port, folder / "site")
    async with (
        launch("run", site, "--speed", speed, "--port", 0, "--journal", folder / "journal.sqlite") as daemon,
        plant("--protocol", protocol, "--port", port, "--speed", speed, "--keep-step", *arguments) as line,
    ):
        await daemon.logged("commanding trains")
        await line.first("watchdog alive")
        yield line, daemon


def is_as_the_ats_alone(departure):
    """Restate its rule: leave when ready but never early, at level 3, or at level 4 if over 3 s late."""
    is_late = departure["departure_s"] - departure["timetable_s"] > 3
    is_prompt = departure["departure_s"] == max(departure["ready_s"], departure["timetable_s"])
    return is_prompt and departure["level"] == (4 if is_late else 3)


def test_the_plant_runs_where_metropace_cannot_be_imported():
    forbid = (
        "import runpy, sys; sys.modules['metropace'] = None; runpy.run_path('plant.py', run_name='__main__')"
    )
    arguments = ["--port", str(free_port()), "--speed", "inf", "--duration", "1590", "--hold", "0"]
    ended = subprocess.run(
        [sys.executable, "-B", "-c", forbid, *arguments], cwd=EXAMPLE, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stderr) == (0, "")  # SUMO would warn here of a skipped stop
    events = [json.loads(line) for line in ended.stdout.splitlines()]
    # Each of ten trains leaves 16 stops in the cycle of 1,500 s after the first dwell of 26 s.
    cycle = [each for each in events if each.get("departure_s", math.inf) < OPENS_S + 1526]
    assert len({(each["train"], each["stop"]) for each in cycle}) == len(cycle) == 160
    assert events[-1]["wait_s"] == pytest.approx(150 / 2, abs=0.2)
    assert [path.name for path in EXAMPLE.rglob("*.py") if "metropace" in path.read_text()] == []


@pytest.mark.parametrize(("protocol", "seed"), [("opcua", 1), *thorough(("opcua", 2), ("modbus", 3))])
async def test_after_a_hold_passengers_wait_less_than_with_no_daemon(tmp_path, protocol, seed):
    run = ("--seed", seed, "--hold", 180, "--duration", 2040)
    alone = await result_alone(*run)

    def is_better(result):
        waits_less = result["wait_s"] < alone["wait_s"] - 2  # five standard deviations over the seeds
        uses_less = result["traction_kwh"] < 0.98 * alone["traction_kwh"]
        return waits_less and uses_less and result["departures"] > 0.95 * alone["departures"]

    for speed in (SPEED, PATIENT_SPEED):
        async with joined(protocol, free_port(), tmp_path / str(speed), *run, speed=speed) as (line, daemon):
            await line.first("departure", lambda each: each["departure_s"] > OPENS_S + 1900)
            # Take the alarms before the plant ends and closes the link.
            alarms = {entry["alarm"] for entry in daemon.logs if entry["event"] == "alarm raised"}
            regulated = await line.first("result")
        # At the first speed, a pause of half a second in either process is an outage of the link.
        was_interrupted = line.all("watchdog lapsed") or alarms & {"link-data", "train-data"}
        if is_better(regulated) or not was_interrupted:
            break

    assert is_better(regulated), (regulated, alone)


@pytest.mark.parametrize("protocol", ["modbus", *thorough("opcua")])
async def test_when_the_daemon_is_killed_every_set_point_lapses(tmp_path, protocol):
    """The Modbus site sets holds, any one of which would stop the line for good."""
    port = free_port()
    lever = "hold" if protocol == "modbus" else "dwell_s"

    def stops_with_lever(standing):
        return [stop for stop, points in standing.items() if points[lever]]

    def is_regulating():
        latest = line.all("set-points")[-1:]
        has_acted = not all(map(is_as_the_ats_alone, line.all("departure")))
        return has_acted and any(len(stops_with_lever(each["standing"])) >= 3 for each in latest)

    async with joined(protocol, port, tmp_path, "--hold", 0, "--duration", 86_400) as (line, daemon):
        await until(is_regulating, within_s=3 * START_S)
        killed_s = line.all("set-points")[-1]["time_s"]
        daemon.process.kill()
        lapse = await line.first("watchdog lapsed", lambda each: each["time_s"] > killed_s)

        def calls_since():
            return [each for each in line.all("departure") if each["arrival_s"] >= lapse["time_s"]]

        await until(lambda: len({each["train"] for each in calls_since()}) == 10, within_s=START_S)
        if protocol == "modbus":
            async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
                assert (await client.read_holding_registers(100, count=48)).registers == [0] * 48

    assert stops_with_lever(lapse["cleared"])
    assert line.all("set-points")[-1] == {"event": "set-points", "time_s": lapse["time_s"], "standing": {}}
    assert [each for each in calls_since() if not is_as_the_ats_alone(each)] == []
