"""A protocol from a user's package, through `check`, `probe`, the daemon and the simulators."""

import asyncio
from pathlib import Path

import pytest

from metropace.adapters.probe import probe_links
from metropace.config.scenario import SubstationTrip
from metropace.config.site import load_site
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.programs import launch
from metropace.studies.bench.rig import rig
from metropace.studies.bench.site_copies import copy_site, drop_table, edit
from metropace.studies.bench.waiting import until
from support.as_built import write_tables
from support.cli import metropace, result_of
from support.links import serving
from support.metrics import scrape
from support.packages import installed
from support.substations import readings

pytestmark = pytest.mark.slow

POINTS = """substation,quantity,address,unit,values
Luz,voltage,11,kV,
Luz,breaker,12,,1=open/2=closed
Paulista,voltage,21,V,
"""


@pytest.fixture(scope="module")
def _package(tmp_path_factory):
    with installed(Path(__file__).parent / "own-protocol", tmp_path_factory.mktemp("package")):
        yield


@pytest.fixture
def folder(tmp_path, _package):
    device = f"lines,127.0.0.1,{free_port()},none"
    links = f"substation,protocol,host,port,security\nLuz,{device}\nPaulista,{device}\n"
    return write_tables(copy_site("sao-paulo-line4", tmp_path / "site"), {"links": links, "points": POINTS})


@pytest.mark.parametrize(
    ("table", "old", "new", "problem"),
    [
        ("points", ",12,", ",x12,", "points.csv:3: address: 'x12' is not the number of a value"),
        ("links", ",none", ",encrypted", "links.csv:2: security: the package for lines has no encryption"),
        (
            "links",
            ",lines,",
            ",line,",
            "links.csv:2: protocol: unknown protocol 'line'; did you mean 'lines'?",
        ),
        ("links", ",lines,", ",lines-broken,", "links.csv:2: protocol: cannot load metropace_lines:MISSING"),
        ("links", ",lines,", ",lines-other,", "metropace_lines:read is not a SubstationProtocol"),
    ],
)
def test_check_asks_the_package(folder, table, old, new, problem):
    assert result_of("check", folder)["substations"] == 7
    edit(folder / f"{table}.csv", old, new)
    result = metropace("check", folder)
    assert (result.status, problem in result.err) == (2, True), result.err


async def test_probe_reads_it_and_names_the_rows_that_are_wrong(folder):
    from metropace_lines import Server

    drop_table(folder, "ats")
    links = load_site(folder).links
    assert all(point.error for point in (await probe_links(None, links)).points)  # nothing listens yet
    edit(folder / "points.csv", "11,kV,", "11,V,")
    edit(folder / "points.csv", "1=open/2=closed", "\nLuz,current,13,A,")
    async with serving(Server(links, links[0].host)) as server:
        await server.publish({"Luz": readings(), "Paulista": readings()})
        async with launch("probe", folder) as program:
            status, out = await program.ended()
    assert status == 1
    assert out.splitlines()[-4:] == [
        "warning: Luz (voltage): 1.5005 V is outside 790 to 3160 V: check its address, type, word order, "
        "unit and scale (points.csv:2)",
        "warning: Luz (breaker): 2 is neither 0 nor 1, so it needs bit or values (points.csv:3)",
        "failed: Luz (current): the device has no value 13 (points.csv:4)",
        "3 of 4 points read",
    ]


async def record_a_trip(folder, journal):
    async with rig(load_site(folder), "none", journal=journal) as line:
        await line.all_links_up()
        line.play(SubstationTrip(kind="substation-trip", at_s=0, substation="Luz"))
        await line.step()
        await until(lambda: line.daemon.feeds[0].readings()["breaker"].value == 0)
        await line.step()
        metrics = await scrape(line.url)
    assert metrics["metropace_link_up", "Luz", "lines"] == 1
    assert ("substation-open", "Luz") in line.daemon.alarms.standing


def test_the_daemon_reads_the_simulators_and_its_journal_needs_no_package(folder, tmp_path, monkeypatch):
    journal = tmp_path / "journal.sqlite"
    asyncio.run(record_a_trip(folder, journal))
    monkeypatch.setattr("metropace.config.protocols.entry_points", lambda group: [])
    replayed = result_of("replay", journal)
    assert (replayed["cycles"], replayed["mismatches"]) == (2, 0)


async def test_the_simulators_leave_out_a_protocol_that_has_no_server(folder, caplog):
    for _ in range(2):
        edit(folder / "links.csv", ",lines,", ",lines-unserved,")
    async with rig(load_site(folder), "none") as line:
        await until(lambda: line.daemon.feeds[0].status.error)
        await line.step()
    assert ("link-down", "Luz") in line.daemon.alarms.standing
    assert [record.link for record in caplog.records if record.msg == "substation not simulated"] == [
        "Luz",
        "Paulista",
    ]
