import asyncio
import contextlib
import json
import re
import socket
import time
from dataclasses import replace

import pytest

from metropace.adapters import probe
from metropace.adapters.iec61850.client import read_substations
from metropace.adapters.probe import probe_links
from metropace.config.links import LOOPBACK, AtsLink, Credentials, Point
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.ats import AtsServer
from metropace.simulators.servers.host import Bench, BenchSetup
from metropace.simulators.servers.iec61850 import Iec61850Server
from metropace.simulators.servers.modbus import ModbusServer
from metropace.simulators.servers.opcua import OpcUaServer
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.programs import START_S, launch
from metropace.studies.bench.site_copies import copy_on_free_ports, edit
from metropace.studies.bench.waiting import running, until
from support.ats import DAY, TIMETABLE, TRAFFIC
from support.ieds import foreign_ied
from support.links import serving
from support.substations import VALUES, feed_for, iec61850_link, modbus_link, opcua_link, readings

AGE_S = 3600
# `probe` asks once and waits 2 s, and a busy machine can keep either end from running for that long.
LATE = re.compile("no answer from|no data within|worker hung")


def three_links():
    return [
        link(free_port(), number) for number, link in enumerate([modbus_link, iec61850_link, opcua_link], 1)
    ]


@contextlib.asynccontextmanager
async def devices(links, servers=(ModbusServer, Iec61850Server, OpcUaServer)):
    async with contextlib.AsyncExitStack() as stack:
        for link, kind in zip(links, servers, strict=True):
            server = await stack.enter_async_context(serving(kind([link], LOOPBACK)))
            await server.publish({link.substation: readings(Quality.QUESTIONABLE, time.time() - AGE_S)})
        yield


async def answered(links, ats=None):
    """Probe until no request misses its deadline. Any other failure is returned."""
    async with asyncio.timeout(120):
        while LATE.search(str(survey := await probe_links(ats, links))):
            print(survey)
    return survey


def moved(link, **addresses):
    return replace(link, points=link.points | {Quantity(name): Point(at) for name, at in addresses.items()})


def errors(survey):
    return {(point.substation, point.quantity): point.error for point in survey.points if point.error}


async def test_every_point_is_read_and_a_bad_one_hides_no_other():
    links = modbus, ied, opcua = three_links()
    faulty = [
        moved(modbus, current="input:40"),
        replace(moved(ied, voltage="SS2LD0/MMDC1.Volt"), report="SS2LD0/LLN0.RP.urcb09"),
        moved(opcua, power="ns=2;s=Nothing", energy="nsu=urn:elsewhere;s=Energy"),
    ]
    async with devices(links):
        good = await answered(links)
        bad = await answered(faulty)
    assert [(point.substation, point.quantity) for point in good.points] == [
        (link.substation, quantity) for link in links for quantity in link.points
    ]
    for point in [*good.points, *(point for point in bad.points if not point.error)]:
        assert (point.value, point.quality) == (VALUES[point.quantity], Quality.QUESTIONABLE)
        assert AGE_S - 1 < point.age_s < 2 * AGE_S
    assert (good.failures, bad.failures) == (0, 5)
    found = errors(bad)
    assert found["SS1", "current"] == "unit 1 refused input:40: illegal address (exception 2)"
    assert found["SS2", "voltage"] == "cannot read SS2LD0/MMDC1.Volt: the device has no such data object"
    assert found["SS3", "power"] == "cannot read ns=2;s=Nothing: BadNodeIdUnknown"
    assert "no namespace urn:elsewhere" in found["SS3", "energy"]
    assert "cannot read SS2LD0/LLN0.RP.urcb09" in bad.reports[0].error


async def test_values_are_shown_without_a_quality_whose_register_is_refused():
    link = modbus_link(free_port())
    async with devices([link], [ModbusServer]):
        survey = await answered([replace(link, quality_point=Point("input:40", type="uint16"))])
    *points, quality = survey.points
    assert {point.quantity: (point.value, point.quality) for point in points} == {
        quantity: (value, None) for quantity, value in VALUES.items()
    }
    assert (quality.quantity, survey.failures) == ("quality", 1)


async def test_closed_ports_are_named():
    links, ats = three_links(), AtsLink(LOOPBACK, free_port())
    survey = await answered(links, ats)
    assert survey.ats.error == f"cannot connect to {LOOPBACK}:{ats.port}: connection refused"
    assert errors(survey) == {
        (link.substation, quantity): f"cannot connect to {LOOPBACK}:{link.port}: connection refused"
        for link in links
        for quantity in link.points
    }


async def test_frozen_devices_time_out():
    with socket.create_server((LOOPBACK, 0)) as silent:
        port = silent.getsockname()[1]
        survey = await probe_links(
            AtsLink(LOOPBACK, port), [replace(link, port=port) for link in three_links()]
        )
    assert all(result.error.startswith("no answer from") for result in [survey.ats, *survey.points])


async def read_from_ied(link):
    """The IED's handlers share this process, which a busy machine can keep from answering at all."""
    async with asyncio.timeout(60):
        while True:
            survey = await probe_links(None, [link])
            if not all(point.error for point in survey.points):
                return survey
            print(survey.points[0].error)


async def test_an_ied_is_not_written_to_and_a_taken_block_is_no_failure():
    with foreign_ied() as ied:
        feed = feed_for(iec61850_link(ied.port))
        free = await read_from_ied(feed.link)
        assert ied.written == []
        async with running(read_substations([feed])):
            await until(lambda: feed.status.connected)
            taken = await read_from_ied(feed.link)
    assert [(survey.reports[0].in_use, survey.failures) for survey in (free, taken)] == [
        (False, 0),
        (True, 0),
    ]


async def test_the_ats_is_read_or_its_silence_or_refusal_is_named(tmp_path, monkeypatch):
    credentials = Credentials(tmp_path, "metropace", trust_simulators=True)
    link, commands = AtsLink(LOOPBACK, free_port(), credentials=credentials), []
    monkeypatch.setenv("PASSWORD", "a guess")

    async def read(**changes):
        return (await answered([], replace(link, credentials=replace(credentials, **changes)))).ats

    async with serving(AtsServer(LOOPBACK, link.port, DAY, commands.append, credentials)) as server:
        with monkeypatch.context() as patch:
            patch.setattr(probe, "PATIENCE_S", 0.5)
            assert (await probe_links(link, [])).ats.error == "no data within 0.5 s"
        await server.publish(TIMETABLE, TRAFFIC)
        assert await read() == (TRAFFIC.time_s, len(TRAFFIC.trains), len(TIMETABLE.trips), None)
        assert "refused the user 'metropace' or the password" in (await read(password_env="PASSWORD")).error
        assert "is not trusted" in (await read(trust_simulators=False)).error
    assert commands == []


async def command(*arguments):
    """Run `probe` until no request misses its deadline."""
    async with asyncio.timeout(START_S):
        while True:
            async with launch("probe", *arguments) as program:
                status, out = await program.ended()
            assert not program.lines
            if not LATE.search(out):
                return status, out
            print(out)


@pytest.mark.slow
async def test_the_command_on_the_shipped_site(tmp_path):
    folder = copy_on_free_ports("sao-paulo-line4", tmp_path / "site")
    site = load_site(folder)
    count = sum(len(link.points) for link in site.links)
    async with Bench(BenchSetup(site, load_scenario("calm", site))).serving():
        status, out = await command(folder, "--json")
        assert (status, json.loads(out)["failures"], len(json.loads(out)["points"])) == (0, 0, count)
        edit(folder / "points.csv", "SS1LD0/MMDC1.Vol", "SS1LD0/MMDC1.Volt")
        status, out = await command(folder)
    assert status == 1
    assert "failed: Pátio Vila Sônia (voltage): cannot read SS1LD0/MMDC1.Volt" in out
    assert out.count(" closed ") == len(site.links)
    assert out.endswith(f"{count - 1} of {count} points read\n")
