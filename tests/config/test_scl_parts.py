"""`import scl` on substations with several rectifiers and feeders, however the file shows them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from open61850.data import BitStringData
from open61850.server import IedModel, MmsServer

from metropace.adapters.iec61850.client import read_substations
from metropace.config.links import LOOPBACK
from metropace.config.site import load_site
from metropace.railway.observations import Quantity
from metropace.railway.parts import PartQuantity
from metropace.studies.bench.site_copies import copy_site
from metropace.studies.bench.waiting import running, until
from support.cli import metropace
from support.substations import feed_for, values_of

SAMPLE = (Path(__file__).parent / "samples/scl/rectifier.cid").read_text(encoding="utf-8")
TEMPLATES = re.search(r"<DataTypeTemplates>.*</DataTypeTemplates>", SAMPLE, re.S)[0]
TYPES = {"MMDC": "Dc", "MMXU": "Ac", "MMTR": "Meter", "XCBR": "Breaker", "ZCON": "Zero"}
NODE = re.compile(r"(\w*)([A-Z]{4})(\d+)")


def scl(folder, ieds, diagram=""):
    """Write a file. `ieds` has, by IED and logical device, the names of nodes such as `Rect1MMDC1`."""
    access_points = servers = ""
    for ied, devices in ieds.items():
        address = '<Address><P type="IP">127.0.0.1</P></Address>'
        access_points += f'<ConnectedAP iedName="{ied}" apName="AP">{address}</ConnectedAP>'
        servers += f'<IED name="{ied}"><AccessPoint name="AP"><Server>'
        for device, nodes in devices.items():
            servers += f'<LDevice inst="{device}"><LN0 lnClass="LLN0" inst="" lnType="Zero"/>'
            for prefix, kind, number in NODE.findall(nodes):
                servers += f'<LN prefix="{prefix}" lnClass="{kind}" inst="{number}" lnType="{TYPES[kind]}"/>'
            servers += "</LDevice>"
        servers += "</Server></AccessPoint></IED>"
    network = f'<Communication><SubNetwork name="Station">{access_points}</SubNetwork></Communication>'
    root = '<SCL xmlns="http://www.iec.ch/61850/2003/SCL">'
    (folder / "station.scd").write_text(f"{root}{diagram}{network}{servers}{TEMPLATES}</SCL>")
    return folder / "station.scd"


def bay(name, ied, nodes, *equipment):
    """The nodes hang on the first piece of equipment, and are in the logical device LD."""
    held = "".join(
        f'<LNode iedName="{ied}" ldInst="LD" lnClass="{kind}" lnInst="{number}"/>'
        for _, kind, number in NODE.findall(nodes)
    )
    first, *others = (f'<ConductingEquipment name="{kind}" type="{kind}">' for kind in equipment)
    pieces = "</ConductingEquipment>".join([first + held, *others, ""])
    return f'<Bay name="{name}">{pieces}</Bay>'


def imported(path, *flags):
    result = metropace("import", "scl", path, "--json", *flags)
    assert (result.status, result.err) == (0, "")
    return json.loads(result.out)


def rows_of(found, quantity):
    rows = (row for row in found["point_rows"] if row["quantity"] == quantity)
    return {(row["rectifier"], row["feeder"]): row["address"].rpartition(".")[0] for row in rows}


def test_a_single_line_diagram_tells_the_parts_whatever_their_names(tmp_path):
    ac = bay("K1", "E", "XCBR1", "CBR", "IFL")  # the incoming AC line
    dc = bay("Q1", "A", "MMDC1 XCBR1", "CBR", "CON") + bay("Q2", "B", "MMDC1 XCBR1", "CBR", "CON")
    dc += bay("Q3", "C", "MMDC1 XCBR1", "CBR", "LIN") + bay("Q4", "C", "XCBR2", "CBR", "CAB")
    dc += bay("Q5", "C", "XCBR3", "CBR")  # a bus coupler
    levels = f'<VoltageLevel name="22">{ac}</VoltageLevel><VoltageLevel name="1.5">{dc}</VoltageLevel>'
    pair = {"LD": "MMDC1 XCBR1"}
    ieds = {"E": {"LD": "XCBR1"}, "C": {"LD": "MMDC1 XCBR1 XCBR2 XCBR3"}, "A": pair, "B": pair}
    found = imported(scl(tmp_path, ieds, f'<Substation name="Luz">{levels}</Substation>'))
    assert [(row["substation"], row["link"]) for row in found["link_rows"]] == [
        ("Luz", name) for name in "CAB"
    ]
    assert rows_of(found, "current") == {("Q1", ""): "ALD/MMDC1", ("Q2", ""): "BLD/MMDC1"}
    assert rows_of(found, "voltage") == {("", ""): "ALD/MMDC1"}
    assert rows_of(found, "breaker") == {
        ("Q1", ""): "ALD/XCBR1",
        ("Q2", ""): "BLD/XCBR1",
        ("", "Q3"): "CLD/XCBR1",
        ("", "Q4"): "CLD/XCBR2",
    }
    assert all(row["address"].startswith(row["link"]) for row in found["point_rows"])


@pytest.mark.parametrize(
    ("ieds", "rectifiers", "feeders"),
    [
        (
            {"S": {"M": "Rect1MMDC1 Rect2MMDC2", "P": "Rect1XCBR1 Rect2XCBR2 FdrAXCBR3"}},
            "Rect1 Rect2",
            ["FdrA"],
        ),
        ({"S": {"M": "RectMMDC1 RectMMDC2 RectXCBR1 RectXCBR2 FdrXCBR3"}}, "Rect1 Rect2", ["Fdr3"]),
        ({"S": {"G1": "ZCON1 MMDC1 XCBR1", "G2": "ZCON1 MMDC1 XCBR1"}}, "SG1 SG2", []),
        (
            {"S": {"RETIF1": "MMDC1 XCBR1", "RETIF2": "MMDC1 XCBR1", "Feeders": "XCBR1 XCBR2"}},
            "RETIF1 RETIF2",
            ["SFeeders XCBR1", "SFeeders XCBR2"],
        ),
        ({name: {"LD": "MMDC1 XCBR1"} for name in ("RECT_A", "RECT_B", "FDR7")}, "RECT_A RECT_B", ["FDR7"]),
        ({"S": {"Direct": "MMDC1 XCBR1", "Correct": "MMDC1 XCBR1", "Infeed": "XCBR1"}}, "", []),
        ({"S": {"Rect1": "MMXU1 XCBR1", "Rect2": "MMXU1 XCBR1", "Feeder1": "XCBR1"}}, "", []),
    ],
    ids=["prefixes", "numbers", "converters", "devices", "IEDs", "other words", "no DC"],
)
def test_with_no_diagram_names_tell_the_parts(tmp_path, ieds, rectifiers, feeders):
    found = imported(scl(tmp_path, ieds), "--substation", "Luz")
    assert [row["rectifier"] for row in found["rectifier_rows"]] == rectifiers.split()
    assert [row["feeder"] for row in found["feeder_rows"]] == feeders
    owners = [(name, "") for name in rectifiers.split() or [""]] + [("", name) for name in feeders]
    assert list(rows_of(found, "breaker")) == owners
    assert all(row["assumed"] and row["note"] for row in found["rectifier_rows"] + found["feeder_rows"])


def test_a_feeders_meter_and_breaker_are_never_taken_for_the_only_rectifiers(tmp_path):
    found = imported(scl(tmp_path, {"S": {"LD": "Fdr1MMDC1 Fdr1XCBR1 MMDC2 XCBR2"}}))
    assert rows_of(found, "current") == {("", ""): "SLD/MMDC2"}
    assert rows_of(found, "breaker") == {("", ""): "SLD/XCBR2", ("", "Fdr1"): "SLD/Fdr1XCBR1"}
    assert found["rectifier_rows"] == []


def test_a_quantity_that_only_some_rectifiers_have_is_read_whole_or_not_at_all(tmp_path):
    devices = {"Rect1": "MMDC1 MMTR1 XCBR1", "Rect2": "MMXU1", "Bus": "MMDC1 XCBR1"}
    found = imported(scl(tmp_path, {"S": devices}))
    for quantity in ("voltage", "current", "power"):  # the busbar's DC power beats a sum with AC in it
        assert rows_of(found, quantity) == {("", ""): "SBus/MMDC1"}
    assert found["warnings"] == [
        f"no {quantity} is proposed: the file shows none for Rect2" for quantity in ("energy", "breaker")
    ]


async def test_the_rows_load_once_the_tracks_are_filled_in_and_read_a_peer(tmp_path):
    path = scl(tmp_path, {"S": {"LD": "Rect1MMDC1 Rect2MMDC2 Rect1XCBR1 Rect2XCBR2 Fdr1XCBR3 Fdr2XCBR4"}})
    folder = copy_site("sao-paulo-line4", tmp_path / "site")
    printed = metropace("import", "scl", path, "--substation", "Luz")
    for name, text in re.findall(r"^For (\S+):\n((?:.+\n)+)", printed.out, re.M):
        (folder / name).write_text(text)
    assert "fill in each feeder's track" in printed.err
    assert re.search(r"feeders\.csv:2.*track", metropace("check", folder).err)
    (folder / "feeders.csv").write_text(
        re.sub(r"Fdr(\d),", r"Fdr\1,\1", (folder / "feeders.csv").read_text())
    )
    (link,) = load_site(folder).links

    model = IedModel.from_scl(path)
    model.set("SLD/Rect2MMDC2.Amp.mag.i[MX]", 1200)
    model.set("SLD/Fdr1XCBR3.Pos.stVal[ST]", BitStringData(b"\x80", 6))
    model.set("SLD/Fdr2XCBR4.Pos.stVal[ST]", BitStringData(b"\x40", 6))
    with MmsServer(model, host=LOOPBACK, port=0) as server:
        server.start()
        feed = feed_for(replace(link, port=server.port))
        async with running(read_substations([feed])):
            await until(lambda: len(feed.readings()) == len(link.points))
    values = values_of(feed)
    assert [values[PartQuantity(Quantity.CURRENT, name)] for name in ("Rect1", "Rect2")] == [0, 1200]
    assert [values[PartQuantity(Quantity.FEEDERS, name)] for name in ("Fdr1", "Fdr2")] == [1, 0]


def test_two_substations_are_never_made_one(tmp_path):
    diagram = ""
    for name, ied in (("Luz", "A"), ("Paulista", "B")):
        bays = bay("Q1", ied, "MMDC1 XCBR1", "CON") + bay("Q2", ied, "MMDC2 XCBR2", "CON")
        diagram += f'<Substation name="{name}"><VoltageLevel name="DC">{bays}</VoltageLevel></Substation>'
    path = scl(tmp_path, {ied: {"LD": "MMDC1 MMDC2 XCBR1 XCBR2"} for ied in "AB"}, diagram)
    assert [row["substation"] for row in imported(path)["rectifier_rows"]] == ["Luz"] * 2 + ["Paulista"] * 2
    assert "the file has 2 substations" in metropace("import", "scl", path, "--substation", "Luz").err
