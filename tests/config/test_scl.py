"""`import scl`: on real files, on one of our own that a peer then serves, and on bad ones."""

import csv
import json
import os
import re
from pathlib import Path

import pytest
from open61850.data import BitStringData
from open61850.scl import load_ieds
from open61850.server import IedModel, MmsServer

from metropace.adapters.iec61850.client import read_substations
from metropace.config.exchange.scl import elements, ieds
from metropace.config.links import LOOPBACK
from metropace.config.site import load_site
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.site_copies import copy_site
from metropace.studies.bench.waiting import running, until
from support.cli import metropace
from support.substations import feed_for, values_of

OURS = Path(__file__).parent / "samples/scl/rectifier.cid"
TEXT = OURS.read_text(encoding="utf-8")
IED = re.search(r"<IED .*</IED>", TEXT, re.S)[0]
COUNTS = ("ieds", "logical_devices", "logical_nodes", "data_sets", "fcdas", "report_blocks")
# From the README of the public data; and then the blocks that have a data set.
PUBLIC = {
    "wago-rtu/Schoteroog.icd": (1, 7, 43, 13, 132, 13, 13),
    "wago-rtu/Simple_substation_v0.14.icd": (1, 1, 4, 1, 12, 1, 1),
    "iec61850bean-sample/sample-model.icd": (1, 1, 5, 1, 2, 2, 2),
    "energymeteo/testModel2.icd": (1, 1, 8, 2, 33, 2, 2),
    "rte-mmdc/SCD_Test.scl": (1, 1, 158, 157, 1697, 157, 157),
    "siemens-station/Sitipe.scd": (15, 193, 1187, 42, 430, 956, 956 - 908),
}


def imported(path, *flags):
    result = metropace("import", "scl", path, "--json", *flags)
    assert (result.status, result.err) == (0, "")
    return json.loads(result.out)


@pytest.fixture
def changed(tmp_path):
    def write(*replacements, encoding="utf-8"):
        text = TEXT
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "changed.cid").write_text(text, encoding=encoding)
        return tmp_path / "changed.cid"

    return write


@pytest.mark.parametrize("name", PUBLIC)
def test_a_real_file_gives_the_published_counts_and_the_peers_instance_names(public_data, name):
    path = public_data(f"scl/{name}")
    found = imported(path)
    assert (*(found[key] for key in COUNTS), len(found["reports"])) == PUBLIC[name]
    assert found["points"]
    peers = {
        f"{instance.domain}/{instance.item.replace('$', '.')}"
        for ied in load_ieds(path)
        for block in ied.report_controls
        if block.dat_set
        for instance in block.instances()
    }
    assert {instance for block in found["reports"] for instance in block["instances"]} == peers


def test_the_real_dc_node_comes_first_with_its_report(public_data):
    found = imported(public_data("scl/rte-mmdc/SCD_Test.scl"))
    names = ["Watt", "Amp", "Vol", "VolPsGnd", "VolNgGnd", "Ris", "RisPsGnd", "RisNgGnd"]
    addresses = [f"LD_AllLD_all/MMDC1.{name}" for name in names]
    assert [point["address"] for point in found["points"][:8]] == addresses
    (block,) = (each for each in found["reports"] if each["data_set"].endswith(".DS_MMDC"))
    assert block["points"] == addresses
    assert found["link_rows"][0]["report"] == "LD_AllLD_all/LLN0.RP.U_DS_MMDC01"


def test_units_come_from_the_instance_or_its_type_and_are_never_made_up():
    keys = ("address", "side", "quantity", "unit", "multiplier", "scale")
    assert [tuple(map(point.get, keys)) for point in imported(OURS)["points"]] == [
        ("RECTDC/BusMMDC1.Vol", "DC", "voltage", "V", "k", 1000),
        ("RECTDC/BusMMDC1.Amp", "DC", "current", "A", None, 0.1),
        ("RECTDC/BusMMDC1.Watt", "DC", "power", None, None, 1),
        ("RECTDC/XCBR1.Pos", "", "breaker", None, None, 1),
        ("RECTAC/MMXU1.TotW", "AC", "power", None, None, 1),
        ("RECTAC/MMXU1.PhV.phsA", "AC", None, None, None, 1),
        ("RECTAC/MMXU1.PhV.phsB", "AC", None, None, None, 1),
        ("RECTAC/MMTR1.DmdWh", "AC", "energy", "Wh", "k", 500),
    ]


def test_reports_have_their_instances_and_points():
    events, values = imported(OURS)["reports"]
    assert (events["instances"], events["buffered"]) == (["RECTDC/LLN0.BR.events"], True)
    assert values["instances"] == [f"RECTDC/LLN0.RP.values0{number}" for number in "123"]
    assert [address.partition(".")[2] for address in values["points"]] == [
        *("Vol", "Amp", "Pos", "PhV.phsA", "PhV.phsB")
    ]
    assert values["partly"] == ["RECTDC/BusMMDC1.Watt"]


@pytest.mark.parametrize(
    ("change", "report"),
    [
        (('max="3"', 'max="1"'), "RECTDC/LLN0.BR.events"),  # the only instance is another client's
        (('TrgOps dchg="true"', 'TrgOps period="true"'), ""),
        (('<LDevice inst="DC"', '<LDevice inst="DC" ldName="Busbar"'), "Busbar/LLN0.RP.values02"),
    ],
)
def test_the_choice_of_a_report(changed, change, report):
    assert imported(changed(change))["link_rows"][0]["report"] == report


def test_an_ac_measurement_is_proposed_only_for_power_and_energy_and_says_so(changed):
    found = imported(changed(('lnClass="MMDC"', 'lnClass="MMXN"')))
    rows = {row["quantity"]: row for row in found["point_rows"]}
    assert rows.keys() == {"power", "energy", "breaker"}
    for row in (rows["power"], rows["energy"]):
        assert "measures AC" in row["note"] and "quantity" in row["assumed"]
    assert "has no MMDC" in found["warnings"][0]


@pytest.mark.parametrize(
    ("change", "warning", "lost"),
    [
        (("<Val>0</Val>", "<Val>-4</Val>"), "Amp is not proposed: it has an offset", "current"),
        (("<Val>0.5</Val>", "<Val>nan</Val>"), "DmdWh is not proposed", "energy"),
        (("<Val>V</Val>", "<Val>Hz</Val>"), "'Hz' is no unit of voltage", "voltage"),
        (('type="Position"', 'type="Gone"'), ":78: type: there is no DOType 'Gone'", "breaker"),
        (('datSet="All"', 'datSet="Gone"'), ":45: values: left out: RECTDC/LLN0 has no data set", None),
        (('max="3"', 'max="4000000000"'), "not a number from 1 to 99", None),
        (("127.0.0.1", "=cmd"), "is not an IP address", None),
    ],
)
def test_what_cannot_be_used_is_left_out_with_a_warning(changed, change, warning, lost):
    found = imported(changed(change))
    assert warning in found["warnings"][0]
    expected = {"voltage", "current", "power", "energy", "breaker"} - {lost}
    assert {row["quantity"] for row in found["point_rows"]} == expected


async def test_the_pasted_rows_load_and_read_a_peer_that_serves_the_same_file(changed, tmp_path):
    port = free_port()
    path = changed(("10102", str(port)))
    printed = metropace("import", "scl", path, "--substation", "Luz").out
    folder = copy_site("sao-paulo-line4", tmp_path / "site")
    for name, text in re.findall(r"^For (\S+):\n((?:.+\n)+)", printed, re.M):
        (folder / name).write_text(text, encoding="utf-8")
    (link,) = load_site(folder).links
    assert (link.host, link.port, link.report) == (LOOPBACK, port, "RECTDC/LLN0.RP.values02")

    model, feed = IedModel.from_scl(path), feed_for(link)
    model.set("RECTDC/BusMMDC1.Vol.mag.f[MX]", 1.5)
    model.set("RECTDC/BusMMDC1.Amp.mag.i[MX]", 20_000)
    model.set("RECTDC/BusMMDC1.Watt.mag.f[MX]", 3e6)
    model.set("RECTAC/MMTR1.DmdWh.actVal[ST]", 4)
    model.set("RECTDC/XCBR1.Pos.stVal[ST]", BitStringData(b"\x80", 6))
    with MmsServer(model, host=LOOPBACK, port=port) as server:
        server.start()
        async with running(read_substations([feed])):
            await until(lambda: len(feed.readings()) == 5)
            await until(lambda: model.get("RECTDC/LLN0.values02.RptEna[RP]").value)
    expected = {"voltage": 1500, "current": 2000, "power": 3e6, "energy": 2 * 3.6e6, "breaker": 1}
    assert values_of(feed) == pytest.approx(expected)


def test_one_ied_of_several(changed):
    path = changed((IED, IED + IED.replace('"RECT"', '"OTHER"')))
    assert imported(path)["logical_nodes"] == 12
    found = imported(path, "--ied", "OTHER")
    assert (found["ieds"], found["logical_nodes"], found["link_rows"][0]["host"]) == (1, 6, "")
    assert {point["ied"] for point in found["points"]} == {"OTHER"}
    assert "did you mean 'OTHER'" in metropace("import", "scl", path, "--ied", "other").err
    assert "choose one with --ied" in metropace("import", "scl", path, "--substation", "Luz").err


def test_the_files_text_stays_text_in_a_spreadsheet_and_on_a_terminal(changed, tmp_path):
    path = changed(
        ('"RECT"', '"=1+1"'),
        ('<LDevice inst="DC"', '<LDevice inst="DC" ldName="Busbar"'),
        ("Tensão", "&#9;@SUM(A1)&#155;2J"),
    )
    assert "\x9b" not in metropace("import", "scl", path).out
    imported(path, "--out", tmp_path / "out")
    tables = [table.read_text(encoding="utf-8").splitlines() for table in (tmp_path / "out").iterdir()]
    cells = {cell for lines in tables for row in csv.reader(lines) for cell in row}
    assert {"'=1+1", "'@SUM(A1) 2J"} <= cells
    assert not any(cell.startswith(tuple("=+-@\t")) for cell in cells)
    assert "already exists" in metropace("import", "scl", path, "--out", tmp_path / "out").err


@pytest.mark.parametrize(
    ("declared", "saved"),
    [("UTF-8", "utf-8-sig"), ("UTF-8", "utf-16"), ("UTF-16", "utf-8"), ("ISO-8859-1", "latin-1")],
)
def test_encodings(changed, declared, saved):
    assert imported(changed(("UTF-8", declared), encoding=saved)) == imported(OURS)


def test_a_namespace_prefix_and_vendors_elements_change_nothing(changed):
    extras = '<Private><LN lnClass="MMDC"/></Private><v:LN xmlns:v="urn:vendor"/></LDevice>'
    text = re.sub(r"<(/?)(\w+[ />])", r"<\1s:\2", TEXT.replace("</LDevice>", extras))
    assert imported(changed((TEXT, text.replace("xmlns=", "xmlns:s=")))) == imported(OURS)


LAUGHS = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(10))
REFUSED = {
    "entities": ((TEXT, f'<!DOCTYPE SCL [<!ENTITY e0 "a">{LAUGHS}]><SCL>&e10;</SCL>'), ":1: a DOCTYPE"),
    "external": (("<SCL ", f'<!DOCTYPE SCL [<!ENTITY e SYSTEM "{OURS.as_uri()}">]><SCL '), ":2: a DOCTYPE"),
    "tags": (("</Communication>", "</Comms>"), ":10: not valid XML: mismatched tag"),
    "cut": (("</SCL>\n", ""), "not valid XML: the file ends too early"),
    "empty": ((TEXT, ""), "not valid XML: the file ends too early"),
    "other XML": ((TEXT, "<html/>"), ":1: this is not SCL"),
    "no IED": ((IED, ""), "describes no IED"),
    "twins": ((IED, IED + IED), "a name of its own"),
    "deep": (("<Authentication/>", "<a>" * 100_000), ":14: elements are nested more than 64 deep"),
    "circle": (('name="phsB" type="Phase"', 'name="phsB" type="Phases"'), "the type holds itself"),
    "wide": (('<SDO name="phsB" type="Phase"/>', '<SDO name="b" type="Phase"/>' * 1000), "over 1000 values"),
}


def refusal(path):
    result = metropace("import", "scl", path, "--json")
    assert (result.status, result.out) == (2, "") and result.err.startswith(str(path))
    return result.err


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_file_is_refused_with_its_line_and_cause(changed, case):
    change, cause = REFUSED[case]
    assert cause in refusal(changed(change))


def test_limits(changed, tmp_path, monkeypatch):
    os.truncate(large := changed(), 128 * 2**20 + 1)
    assert "larger than 128 MB" in refusal(large)
    os.mkfifo(tmp_path / "pipe")
    assert "a pipe" in refusal(tmp_path / "pipe")
    monkeypatch.setattr(ieds, "MOST_ENTRIES", 10)
    assert "more than 10 entries" in refusal(OURS)
    monkeypatch.setattr(elements, "MOST_ELEMENTS", 10)
    assert "more than 10 elements" in refusal(OURS)
