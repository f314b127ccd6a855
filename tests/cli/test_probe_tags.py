"""`probe` on an ATS of flat tags, against plain asyncua and pymodbus servers."""

import asyncio
import itertools
import json

import pytest

from metropace.adapters.probe import probe_links
from metropace.cli.probe_tags import show_tags, tags_as_json
from metropace.config.site import load_site
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running
from support.cli import metropace
from support.tags import NOON_S, NOON_TRIPS, TABLES, ModbusTags, OpcUaTags, serving, write_site


async def tick(server):
    for time_s in itertools.count(NOON_S):
        await server.set("Clock", time_s)
        await asyncio.sleep(0.05)


@pytest.mark.slow
async def test_each_wrong_node_type_and_value_is_named_with_its_row(tmp_path, capsys):
    table = """signal,by,name,each,address,unit,map,neutral,type
clock,,,,nsu=urn:vendor;s=Clock,s,,,
watchdog,,,,nsu=urn:vendor;s=Watchdog,,,,uint32
train,slot,,1..3,nsu=urn:vendor;s=T{}.Number,,,,
block,slot,,1..3,nsu=urn:vendor;s=T{}.Block,,,,
level,slot,,1..3,nsu=urn:vendor;s=T{}.Level,,levels,0,
dwell,platform,,platforms,nsu=urn:vendor;s=P{}.Dwell,s,,0,
hold,platform,,platforms,nsu=urn:other;s=P{}.Hold,,,0,
hold_time,platform,A1,,nsu=urn:vendor;s=P1.Hold,s,,0,
hold_time,platform,B1,,nsu=urn:vendor;s=Byte,s,,-1,
berthed,slot,1,,nsu=urn:vendor;s=Berthed,,,,
berthed,platform,C1,,nsu=urn:vendor;s=State,,,,
berthed,platform,C2,,nsu=urn:vendor;s=Array,,,,
"""
    async with serving(OpcUaTags()) as server, running(tick(server)):
        await (await server.add("Byte", 0, "Byte")).set_writable()
        await server.add("State", "Berthed\x1b", "String")
        await server.add("Array", [1, 2], "Int16")
        await server.lock("P2.Dwell")
        await server.place(1, train=6, block=101)
        await server.place(2, train=7, block=106)
        await server.place(3, train=8, block=116)
        await server.set("P4.Dwell", 45)
        survey = await probe_links(load_site(server.site(tmp_path, table)).ats, ())
    assert server.writes == []
    faults = {fault.line: fault.error.replace("nsu=urn:vendor;s=", "") for fault in survey.tags.faults}
    assert faults.pop(8).startswith("the server has no namespace urn:other, only ")
    assert faults.pop(5).startswith("unknown block '116'")
    assert faults == {
        3: "Watchdog has the type Int16, and the table says uint32",
        7: "P2.Dwell is read-only",
        9: "P1.Hold has the type Boolean, which cannot hold a hold_time",
        10: "-1 does not fit the Byte at Byte",
        11: "cannot read Berthed: BadNodeIdUnknown",
        12: "'Berthed\\x1b' is neither true nor false; give the tag a map or a bit",
        13: "Array holds an array",
    }
    assert survey.failures == 14  # the row with the wrong namespace has six tags

    show_tags(survey.tags)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "7 slot 2: train=7 block=106 block 106, track up, at B1" in lines
    assert "8 slot 3: train=8 block=116 not usable" in lines
    assert "not neutral: the dwell of platform C2 holds 45" in lines
    assert (
        f"failed: {tmp_path}/ats_tags.csv:7: the dwell of platform B1: nsu=urn:vendor;s=P2.Dwell is read-only"
        in lines
    )
    assert f"failed: {tmp_path}/ats_tags.csv:8: and 3 more of this row's tags" in lines
    assert json.loads(json.dumps(tags_as_json(survey.tags)))["trains"][1]["tags"][1]["raw"] == 106


async def test_a_register_that_is_missing_and_a_clock_that_stands_still(tmp_path):
    table = TABLES["modbus"].replace("holding:101", "holding:195")
    async with serving(ModbusTags()) as server:
        link = load_site(server.site(tmp_path, table, more="[limits]\nstale_s = 0.3")).ats
        survey = await probe_links(link, ())
    assert server.writes == []
    assert [(fault.line, fault.member, fault.error) for fault in survey.tags.faults] == [
        (2, "", "it has not changed in 0.3 s"),
        (7, "A2", "cannot read holding:200: illegal address (exception 2)"),
    ]


async def test_a_word_that_changes_is_not_yet_a_clock_or_a_heartbeat(tmp_path):
    table = """signal,by,name,address,unit,type,bit
clock,,,holding:0,s,float32,
heartbeat,,,holding:1,,,15
train,slot,1,holding:10,,,
block,slot,1,holding:11,,,
"""
    async with serving(ModbusTags()) as server, running(tick(server)):
        link = load_site(server.site(tmp_path, table, more="[limits]\nstale_s = 0.5")).ats
        survey = await probe_links(link, ())
    stopped = "it has not changed in 0.5 s"
    assert [(fault.line, fault.error) for fault in survey.tags.faults] == [(2, stopped), (3, stopped)]


@pytest.mark.slow
async def test_a_departure_whose_node_cannot_count_a_day(tmp_path):
    table = TABLES["opcua"].replace("dwell,", "departure,")
    async with serving(OpcUaTags()) as server, running(tick(server)):
        survey = await probe_links(load_site(server.site(tmp_path, table)).ats, ())
    assert {fault.line for fault in survey.tags.faults} == {7}
    assert survey.tags.faults[0].error == "86399 does not fit the Int16 at nsu=urn:vendor;s=P1.Dwell"


@pytest.mark.parametrize(
    ("offset_s", "blocks", "errors"),
    [
        (0, (108, 104, 102), []),
        (0, (108, 104, 204), []),  # one train may have a wrong trip
        (0, (208, 204, 102), ["trip 1 does not pass here", "trip 2 does not pass here"]),
        (-3600, (108, 104, 102), ["by this clock, most trains are about 64 min ahead of their trips"]),
        (3600, (108, 104, 102), ["by this clock, most trains are about 56 min behind their trips"]),
    ],
)
async def test_trains_that_do_not_fit_their_trips(tmp_path, offset_s, blocks, errors):
    table = f"""signal,by,each,address,stride,type,unit,offset
clock,,,holding:0,,uint32,s,{offset_s}
train,slot,1..3,holding:10,10,,,
block,slot,1..3,holding:11,10,,,
trip,slot,1..3,holding:10,10,,,
"""
    async with serving(ModbusTags()) as server, running(tick(server)):
        for slot, block in enumerate(blocks, 1):
            await server.place(slot, train=slot, block=block)
        site = server.site(tmp_path, table, ats='gives = ["timetable"]', timetable=NOON_TRIPS)
        survey = await probe_links(load_site(site).ats, ())
    assert [fault.error.partition(";")[0] for fault in survey.tags.faults] == errors


def test_an_ats_that_cannot_be_reached(tmp_path):
    port = free_port()
    status, out, _ = metropace(
        "probe", write_site(tmp_path, TABLES["modbus"], protocol="modbus", port=port), "--json"
    )
    result = json.loads(out)
    assert (status, result["failures"], result["tags"]) == (1, 1, None)
    assert result["ats"]["error"] == f"cannot connect to 127.0.0.1:{port}: connection refused"
