"""The tag adapter over real sockets, against plain asyncua and pymodbus servers."""

import asyncio
import contextlib

import pytest
from pymodbus.framer import FramerType

from metropace.adapters.ats import create_adapter
from metropace.adapters.link import PlantClock
from metropace.adapters.warrant import Warrant
from metropace.config.site import load_site
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Quality
from metropace.studies.bench.waiting import running, until
from support.tags import NOON_S, SET_POINTS, TABLES, ModbusTags, OpcUaTags, serving

SPEED = 20
PATIENT = "[limits]\nstale_s = 3600"  # the servers' clocks stand still unless a test moves them
# Train 7 reached B1 at noon, and is to stay for 500 s. It then runs on our level 1, which is the ATS's 20.
STAY = Command("7", "", "B1", NOON_S + 500, 1, 1, NOON_S + 600, 1, "a test", arrival_s=NOON_S)
STAYING = {"P2.Dwell": 500, "P2.Hold": True, "T1.Level": 20}


class Daemon:
    """A supervisor whose cycle has run whenever it is asked."""

    warrant = Warrant.COMMAND
    _cycles = 0

    @property
    def cycles(self):
        self._cycles += 1
        return self._cycles

    def stands(self, command):
        return True


@pytest.fixture(params=[pytest.param(OpcUaTags, marks=pytest.mark.slow), ModbusTags])
async def server(request):
    async with serving(request.param()) as server:
        await server.place(1, train=7, block=106)
        yield server


@contextlib.asynccontextmanager
async def commanding(server, folder, table=None, **options):
    link = load_site(server.site(folder, table, more=PATIENT, **options)).ats
    adapter = create_adapter(link, PlantClock(SPEED))
    adapter.supervise(Daemon())
    async with running(adapter.run()):
        await until(lambda: server.written("Watchdog"))
        yield adapter


async def at_time(server, adapter, time_s):
    """Move the ATS's clock on, and return the reports of that time by train."""
    await server.set("Clock", time_s)
    await until(lambda: adapter.latest().traffic.time_s == time_s)
    return {report.train: report for report in adapter.latest().traffic.trains}


async def test_a_command_is_written_until_its_train_has_left_and_a_stop_leaves_nothing(server, tmp_path):
    await server.set("P5.Hold", True)  # a dead daemon left it
    async with commanding(server, tmp_path) as adapter:
        names = [name for name, _ in server.writes]
        assert sorted(names[: names.index("Watchdog")]) == sorted(SET_POINTS)
        assert server.standing() == {}
        (report,) = adapter.latest().traffic.trains
        assert (report.train, report.track, report.position_m, report.time_s) == ("7", "up", 1100, NOON_S)
        assert adapter.latest().timetable.trips == ()

        assert await adapter.send([STAY]) == [Outcome.APPLIED]
        assert server.standing() == STAYING
        await server.set("P2.Dwell", 0)  # as an ATS does whose watchdog has lapsed
        await until(lambda: server.standing() == STAYING)

        await server.set("T1.Block", 107)
        await until(lambda: not server.standing())
        assert await adapter.send([STAY._replace(sequence=2)]) == [Outcome.TOO_LATE]
        assert await adapter.send([STAY._replace(stop="C1", sequence=3)]) == [Outcome.APPLIED]
        assert server.standing() == {"P3.Dwell": 500, "P3.Hold": True, "T1.Level": 20}
        assert adapter.fault == ""
    assert server.standing() == {}
    assert {name for name, _ in server.writes} == {"Watchdog", *SET_POINTS}
    assert server.written("Watchdog")[:3] == [1, 2, 3]


async def test_bad_tags_cost_their_trains_and_not_the_link(server, tmp_path):
    await server.lock("T2.Level")
    await server.place(2, train=8, block=206)
    await server.place(3, train=9, block=999)
    async with commanding(server, tmp_path) as adapter:
        reports = await at_time(server, adapter, NOON_S + 1)
        qualities = {name: report.quality for name, report in reports.items()}
        assert qualities == {"7": Quality.GOOD, "8": Quality.GOOD, "9": Quality.INVALID}
        outcomes = await adapter.send([STAY, STAY._replace(train="8", stop="B2")])
        assert outcomes == [Outcome.APPLIED, Outcome.INVALID]
        assert server.standing() == STAYING
        assert "ats_tags.csv:6: the level of slot 2: cannot write" in adapter.fault
        assert "ats_tags.csv:5: the block of slot 3: unknown block '999'" in adapter.fault
        assert adapter.status.connections == 1


async def test_a_dwell_is_kept_within_its_type(server, tmp_path):
    table = TABLES[server.protocol].replace("Dwell,s,", "Dwell,ms,").replace(":101,s,", ":101,ms,")
    async with commanding(server, tmp_path, table) as adapter:
        assert await adapter.send([STAY]) == [Outcome.APPLIED]
        most = {"opcua": 32_767, "modbus": 65_535}[server.protocol]  # an Int16, and a register
        assert server.get("P2.Dwell") == most
        assert f"it takes at most {most / 1000} s, which is too short to hold train 7" in adapter.fault


async def test_a_hold_that_cannot_be_lifted_stops_the_watchdog(server, tmp_path):
    async with commanding(server, tmp_path) as adapter:
        assert await adapter.send([STAY]) == [Outcome.APPLIED]
        await server.lock("P2.Hold")
        await server.set("T1.Block", 107)
        await until(lambda: "it is stopped, because the hold of platform B1 stays set" in adapter.fault)
        beats = len(server.written("Watchdog"))
        assert await adapter.send([STAY._replace(stop="C1")]) == [Outcome.INVALID]
        for step in (1, 2, 3):
            await at_time(server, adapter, NOON_S + step)
        assert len(server.written("Watchdog")) == beats
        assert server.standing() == {"P2.Hold": True}


async def test_after_an_outage_all_is_made_neutral_before_the_next_beat(tmp_path):
    async with contextlib.AsyncExitStack() as first_run:
        first = await first_run.enter_async_context(serving(ModbusTags()))
        await first.place(1, train=7, block=106)
        async with commanding(first, tmp_path) as adapter:
            await first_run.aclose()
            await until(lambda: not adapter.status.connected)
            assert await adapter.send([STAY]) == [Outcome.UNANSWERED]
            second = ModbusTags()
            second.port = first.port
            async with serving(second):
                await until(lambda: second.written("Watchdog"))
                assert second.writes[: len(SET_POINTS)] == [(name, 0) for name, _ in first.writes[:15]]


async def test_rtu_framing_and_a_unit_that_takes_only_multiple_writes(tmp_path):
    async with serving(ModbusTags(FramerType.RTU)) as server:
        server.refused_functions = {5, 6}
        await server.place(1, train=7, block=106)
        async with commanding(server, tmp_path, ats='gives = []\nframing = "rtu"') as adapter:
            assert await adapter.send([STAY]) == [Outcome.APPLIED]
            assert server.standing() == STAYING


async def test_modbus_text_words_and_bits(tmp_path):
    table = """signal,by,name,address,type,length,word_order,unit,scale,bit,invert,map
clock,,,holding:0,uint32,,,s,,,,
train,slot,1,holding:150,text,5,,,,,,
position,slot,1,holding:153,int32,,little,m,0.01,,,
speed,slot,1,holding:155,float32,,,km/h,,,,
direction,slot,1,holding:157,,,,,,0,,sides
ready,slot,1,holding:157,,,,,,3,true,
train,slot,2,holding:500,,,,,,,,
position,slot,2,holding:160,,,,m,,,,
speed,slot,2,holding:161,,,,km/h,,,,
direction,slot,2,holding:162,,,,,,,,sides
ready,slot,2,holding:163,,,,,,,,
"""
    async with serving(ModbusTags()) as server:
        # "1E01 " and a byte too many; 123,456 cm, low word first; 36.0; bits 0 and 1.
        await server.put(150, [0x3145, 0x3031, 0x2058, 0xE240, 0x0001, 0x4210, 0x0000, 0b0011])
        options = {
            "ats": 'gives = ["speed", "ready"]',
            "values": "map,value,meaning\nsides,0,up\nsides,1,down\n",
        }
        adapter = create_adapter(
            load_site(server.site(tmp_path, table, blocks="", **options)).ats, PlantClock()
        )
        async with running(adapter.run()):
            (report,) = (await until(adapter.latest)).traffic.trains
            assert adapter.fault == (
                "ats_tags.csv:8: the train of slot 2: cannot read holding:500: illegal address (exception 2)"
            )
    assert (report.train, report.track, report.ready) == ("1E01", "down", True)
    assert (report.position_m, report.speed_m_s) == pytest.approx((1234.56, 10))
    assert server.writes == []


async def test_mbpoll_sets_a_train_and_reads_what_was_written(program, tmp_path):
    async def mbpoll(*arguments):
        process = await asyncio.create_subprocess_exec(
            program("mbpoll"), "-0", "-1", "-p", str(server.port), *arguments, stdout=asyncio.subprocess.PIPE
        )
        return (await process.communicate())[0].decode().split()

    table = TABLES["modbus"] + "departure,slot,1..3,holding:14,s,,-1,10,int32\n"
    async with serving(ModbusTags()) as server:
        await mbpoll("-r", "10", "127.0.0.1", "7", "106")
        async with commanding(server, tmp_path, table) as adapter:
            assert await adapter.send([STAY]) == [Outcome.APPLIED]
            assert (await mbpoll("-r", "14", "-t", "4:int", "-B", "127.0.0.1"))[-2:] == ["[14]:", "43700"]
            assert (await mbpoll("-r", "24", "-t", "4:int", "-B", "127.0.0.1"))[-2:] == ["[24]:", "-1"]
            assert (await mbpoll("-r", "2", "-t", "0", "127.0.0.1"))[-2:] == ["[2]:", "1"]
