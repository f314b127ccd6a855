"""The commands as real processes: what they print, and how they stop."""

import asyncio
import json
import os
import re
import signal
import socket
from pathlib import Path

import pytest

from metropace.config.links import LOOPBACK
from metropace.config.site import load_site
from metropace.studies.bench.programs import START_S, launch
from metropace.studies.bench.rig import calm_bench, tick
from metropace.studies.bench.site_copies import copy_on_free_ports, copy_site
from metropace.studies.bench.waiting import running, until
from support.metrics import scrape
from support.processes import alive, workers_of
from support.sites import SAMPLE
from support.thorough import thorough

SIGNALS = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)


@pytest.fixture
def sample(tmp_path):
    return copy_on_free_ports(SAMPLE, tmp_path / "site")


async def stop(program, number):
    """As a terminal or a service manager does: the signal goes to the whole group."""
    workers = workers_of(program)
    os.killpg(program.pid, number)
    status, output = await program.ended(within_s=30)
    assert status == 0
    assert [worker for worker in workers if alive(worker)] == []
    assert [entry for entry in program.logs if entry["level"] == "error"] == []
    return workers, output


async def test_the_demo_reads_three_protocols_and_commands_the_trains():
    arguments = ("--speed", 20, "--duration", 240, "--controller", "rt", "--port", 0, "--json")
    async with launch("demo", *arguments) as demo:
        status, output = await demo.ended()
    summary = json.loads(output)
    assert status == 0
    assert summary["cycles"] > summary["overruns"] >= 0
    assert summary["cycle_p99_ms"] > 0
    assert summary["commands_applied"] >= 19
    assert summary["values_read"].keys() == {"iec61850", "modbus", "opcua"}
    assert min(summary["values_read"].values()) > 0
    assert demo.logs[-1]["event"] == "daemon stopped"


@pytest.mark.slow
async def test_when_the_daemon_is_killed_the_trains_carry_on_by_their_timetable(tmp_path):
    site = load_site(copy_on_free_ports("sao-paulo-line4", tmp_path / "site"))
    bench = calm_bench(site)
    plant = bench.plant
    async with bench.serving(), launch("run", site.path, "--controller", "actrem", "--port", 0) as daemon:
        await daemon.logged("link up", protocol="iec61850")
        async with running(tick(bench)):
            await until(lambda: any(call.commanded for call in plant.calls), START_S)
        workers = workers_of(daemon)
        daemon.process.kill()
        await until(lambda: not any(map(alive, workers)))
        assert workers

        for _ in range(round(site.railway.settings.limits.command_lifetime_s) + 10):
            await bench.step()
        plant.calls.clear()
        for _ in range(400):
            await bench.step()

    assert len({call.train for call in plant.calls}) == 19
    for call in plant.calls:
        assert not call.commanded
        assert call.departure_s == pytest.approx(max(call.visit.departure_s, call.ready_s), abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, *thorough(signal.SIGTERM)])
async def test_the_demo_stops_cleanly(number):
    async with launch("demo", SAMPLE, "--port", 0, "--json") as demo:
        await demo.logged("commanding trains")
        workers, output = await stop(demo, number)
    assert len(workers) == 2  # the plant and the IEC 61850 reader
    assert json.loads(output)["commands_applied"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, *thorough(signal.SIGINT)])
async def test_the_daemon_and_the_simulators_work_together_and_stop_cleanly(sample, tmp_path, number):
    own = copy_site(sample, tmp_path / "own")
    (own / "timetable.csv").unlink()  # the daemon takes the ATS's
    async with launch("simulators", sample) as simulators, launch("run", own, "--port", 0) as daemon:
        url = (await daemon.logged("serving metrics"))["url"]
        await daemon.logged("link up", protocol="iec61850")
        await daemon.logged("commanding trains")
        assert (await scrape(url))["metropace_commands_total", "applied"] > 0

        await stop(simulators, number)
        assert simulators.logs[-1]["event"] == "simulators stopped"
        await daemon.logged("link down", link="ats")
        workers, _ = await stop(daemon, number)
        assert workers
        assert daemon.logs[-1]["event"] == "daemon stopped"


@SIGNALS
async def test_a_signal_during_the_start_stops_cleanly(sample, number):
    def handles_signals(pid):
        caught = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{pid}/status").read_text())[1]
        return int(caught, 16) >> (signal.SIGTERM - 1) & 1

    async with launch("run", sample, "--port", 0) as daemon:
        await until(lambda: handles_signals(daemon.pid), START_S)
        daemon.process.send_signal(number)
        assert await daemon.ended() == (0, "")
    assert not any("Traceback" in line for line in daemon.lines)


@pytest.mark.slow
async def test_the_demo_fails_and_says_so_if_its_plant_dies():
    async with launch("demo", SAMPLE, "--port", 0, "--json") as demo:
        await demo.logged("commanding trains")
        workers = workers_of(demo)
        next(worker for worker in workers if "metropace.simulators.servers.host" in worker.cmdline()).kill()
        assert await demo.ended() == (1, "")
    assert demo.lines[-1].startswith("the simulators stopped")
    assert not any(map(alive, workers))


@pytest.mark.slow
async def test_a_port_in_use_is_named(sample):
    port = load_site(sample).ats.port
    with socket.create_server((LOOPBACK, port)):
        async with launch("simulators", sample) as simulators, launch("demo", sample, "--port", port) as demo:
            assert await asyncio.gather(simulators.ended(), demo.ended()) == [(2, "")] * 2
    for program in simulators, demo:
        (line,) = program.lines
        assert line.startswith(f"cannot listen on {LOOPBACK}:{port}")
