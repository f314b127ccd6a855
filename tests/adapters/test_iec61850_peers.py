"""open61850, a stack that shares no code with libiec61850, at either end of a link."""

import logging
from dataclasses import replace

import pytest
from open61850.mms import MmsClient, ObjectName, rcb
from open61850.mms.report import decode_report

from metropace.adapters.iec61850.client import read_substations
from metropace.config.links import LOOPBACK
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.iec61850 import Iec61850Server
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.ieds import Cable, foreign_ied, moves, record_values
from support.links import serving
from support.substations import TIME_S, VALUES, feed_for, iec61850_link, readings, until_all, values_of

CRAWL = 1e-4  # a plant speed at which only reports bring news
OPEN, CLOSED = b"\x40", b"\x80"  # a double point's two bits
BREAKER = 4  # its place in the simulator's data set


def link_with(block, port):
    return replace(iec61850_link(port), report=f"SS1LD0/LLN0.{block}")


def subscribe(client, block, **settings):
    reports = []
    client.add_report_listener(lambda message: reports.append(decode_report(message)))
    name = ObjectName(f"LLN0${block.replace('.', '$')}", "SS1LD0")
    rcb.enable(client, name, rcb.RcbSettings(intg_pd_ms=None, **settings))
    return reports


def positions(reports):
    entries = [entry for report in reports for entry in report.entries]
    return [entry.value.members[0].value for entry in entries if entry.index == BREAKER]


async def test_it_reads_the_simulators_points_and_data_set():
    link = iec61850_link(free_port())
    async with serving(Iec61850Server([link], LOOPBACK)) as server:
        await server.publish({"SS1": readings()})
        with MmsClient.connect(LOOPBACK, link.port) as client:
            assert client.read("SS1LD0/MMDC1.Vol.mag.f[MX]").value == 1500.5
            assert client.read("SS1LD0/MMDC1.Vol.t[MX]").value.timestamp() == TIME_S
            members = client.get_data_set_members(client.read("SS1LD0/LLN0$RP$urcb01$DatSet").value)
            *analogues, energy, breaker = (value.members[0] for value in client.read_many(members))
    assert [analogue.members[0].value for analogue in analogues] == [1500.5, -250.0, 375.0]
    assert (energy.value, breaker.value) == (100_000, CLOSED)


@pytest.mark.parametrize("block", ["RP.urcb01", "BR.brcb01"])
async def test_it_takes_the_simulators_reports(block):
    link = link_with(block, free_port())
    async with serving(Iec61850Server([link], LOOPBACK)) as server:
        await server.publish({"SS1": readings()})
        with MmsClient.connect(LOOPBACK, link.port) as client:
            reports = subscribe(client, block, purge_buf=True)
            await until(lambda: positions(reports) == [CLOSED])  # its general interrogation
            await server.publish({"SS1": readings(breaker=0.0)})
            await until(lambda: positions(reports) == [CLOSED, OPEN])
    assert reports[-1].entries[0].reason.data_change


async def test_it_resumes_the_simulators_buffer():
    link = link_with("BR.brcb01", free_port())
    async with serving(Iec61850Server([link], LOOPBACK)) as server:
        await server.publish({"SS1": readings()})
        with MmsClient.connect(LOOPBACK, link.port) as client:
            seen = subscribe(client, "BR.brcb01", purge_buf=True)
            await until(lambda: seen)
            rcb.disable(client, ObjectName("LLN0$BR$brcb01", "SS1LD0"))
        for breaker in (0.0, 1.0, 0.0):
            await server.publish({"SS1": readings(breaker=breaker)})
        with MmsClient.connect(LOOPBACK, link.port) as client:
            missed = subscribe(client, "BR.brcb01", entry_id=seen[-1].entry_id, general_interrogation=False)
            await until(lambda: len(missed) >= 3)
    assert positions(missed) == [OPEN, CLOSED, OPEN]


@pytest.mark.parametrize(
    ("block", "written"),
    [
        ("RP.urcb01", ["Resv", "TrgOps", "RptEna"]),
        ("BR.brcb01", ["ResvTms", "OptFlds", "TrgOps", "PurgeBuf", "RptEna"]),
    ],
)
async def test_the_adapter_takes_its_reports_and_writes_only_to_the_block(block, written):
    with foreign_ied() as ied:
        feed = feed_for(link_with(block, ied.port), CRAWL)
        async with running(read_substations([feed])):
            await until_all(feed, Quality.GOOD)
            assert values_of(feed) == VALUES
            ied.measure(TIME_S + 1, closed=False)
            await until(lambda: values_of(feed)[Quantity.BREAKER] == 0)
    assert ied.written == [f"LLN0${block.replace('.', '$')}${attribute}" for attribute in written]


async def test_the_adapter_polls_it_without_a_write():
    with foreign_ied() as ied:
        feed = feed_for(replace(iec61850_link(ied.port), report=""))
        async with running(read_substations([feed])):
            await until_all(feed, Quality.GOOD)
            ied.measure(TIME_S + 1, closed=False)
            await until(lambda: values_of(feed)[Quantity.BREAKER] == 0)
    assert ied.written == []


async def test_the_adapter_resumes_its_buffer(caplog):
    caplog.set_level(logging.INFO, "metropace")
    with foreign_ied() as ied:
        async with serving(Cable(ied.port)) as cable:
            feed = feed_for(link_with("BR.brcb01", cable.port))
            async with running(read_substations([feed])):
                await until_all(feed, Quality.GOOD)
                ied.measure(TIME_S + 1, closed=False)
                await until(lambda: moves(caplog))
                async with cable.pulled(feed):
                    values = record_values(feed)
                    ied.measure(TIME_S + 2, voltage=1.0)
                    ied.measure(TIME_S + 3, closed=False)
                    ied.measure(TIME_S + 4)
                await until(lambda: ("closed", 4) in moves(caplog))
                await until_all(feed, Quality.GOOD, TIME_S + 4)
    assert moves(caplog) == [("open", 1), ("closed", 2), ("open", 3), ("closed", 4)]
    assert values == set(VALUES.items())
    assert all(name.startswith("LLN0$BR$brcb01$") for name in ied.written)
