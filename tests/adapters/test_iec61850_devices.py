"""Devices unlike our simulator, played by open61850: small PDUs, deadbands and OSI addresses."""

import json
import re
from dataclasses import replace

import pytest
from open61850.mms import pdu
from open61850.server import protocol
from open61850.server.server import ServerConnection

from metropace.adapters.iec61850.client import read_substations
from metropace.config.addresses.iec61850 import parse_osi
from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity
from metropace.studies.bench.site_copies import copy_site
from metropace.studies.bench.waiting import running, until
from support.cli import metropace
from support.ieds import SCL, foreign_ied, logged
from support.links import Relay, serving
from support.substations import TIME_S, VALUES, feed_for, iec61850_link, until_all, values_of

SERVICE_ERROR, PDU_SIZE = 4, 3  # the class and code of ISO 9506's error for an answer that does not fit
INST_MAG = '<DA name="instMag" fc="MX" bType="Struct" type="Analogue"/>'


def scl_with(folder, *additions):
    """Write the rectifier's file, with each addition before the text that it names."""
    text = SCL.read_text()
    for before, addition in additions:
        assert before in text
        text = text.replace(before, addition + before)
    (folder / "changed.icd").write_text(text)
    return folder / "changed.icd"


def with_more_analogues(folder, count):
    numbers = range(2, 2 + count)
    members = (f'<FCDA ldInst="LD0" lnClass="MMDC" lnInst="{n}" doName="Vol" fc="MX"/>' for n in numbers)
    nodes = (f'<LN lnClass="MMDC" inst="{n}" lnType="Measurements"/>' for n in numbers)
    return scl_with(folder, ("</DataSet>", "".join(members)), ("</LDevice>", "".join(nodes)))


def hold_to_pdu_size(monkeypatch, services):
    """Have the peer refuse, as a real device does, what would not fit a PDU. By itself it sends anything."""
    answer_of = ServerConnection._service

    def limited(connection, request):
        answer = answer_of(connection, request)
        if request.service in services and len(answer) > connection.pdu_size:
            return protocol.confirmed_error(request.invoke_id, SERVICE_ERROR, PDU_SIZE)
        return answer

    monkeypatch.setattr(ServerConnection, "_service", limited)


async def until_read_again(feed, times=3):
    goal = feed.status.values_read + times * len(feed.link.points)
    await until(lambda: feed.status.values_read >= goal or feed.status.error)


@pytest.mark.parametrize(
    ("block", "refused", "reporting"),
    [
        ("RP.urcb01", [pdu.SERVICE_READ], True),
        ("BR.brcb01", [pdu.SERVICE_READ], True),
        ("RP.urcb01", [pdu.SERVICE_READ, pdu.SERVICE_GET_NAMED_VARIABLE_LIST_ATTRIBUTES], False),
    ],
    ids=["unbuffered", "buffered", "not even its list fits"],
)
async def test_a_data_set_larger_than_a_pdu(tmp_path, monkeypatch, caplog, block, refused, reporting):
    hold_to_pdu_size(monkeypatch, refused)
    with foreign_ied(with_more_analogues(tmp_path, 120), max_pdu_size=2000) as ied:
        feed = feed_for(replace(iec61850_link(ied.port), report=f"SS1LD0/LLN0.{block}"))
        async with running(read_substations([feed])):
            await until_read_again(feed)
            assert (feed.status.error, values_of(feed)) == ("", VALUES)
            ied.measure(TIME_S + 1, closed=False)
            await until(lambda: values_of(feed)[Quantity.BREAKER] == 0)
    assert feed.status.connections == 1
    assert bool(logged(caplog, "reports refused, polling instead")) is not reporting


async def test_our_own_points_are_read_in_parts_if_they_do_not_fit(tmp_path, monkeypatch):
    hold_to_pdu_size(monkeypatch, [pdu.SERVICE_READ])
    extras = "".join(f'<DA name="x{n}" fc="MX" bType="Timestamp"/>' for n in range(20))  # 200 bytes
    scl = scl_with(tmp_path, ('<DA name="q" fc="MX"', extras))
    with foreign_ied(scl, max_pdu_size=400) as ied:
        feed = feed_for(iec61850_link(ied.port))
        async with running(read_substations([feed])):
            await until_read_again(feed)
            assert (feed.status.error, values_of(feed)) == ("", VALUES)
    assert "LLN0$RP$urcb01$RptEna" in ied.written


@pytest.mark.parametrize("report", ["SS1LD0/LLN0.RP.urcb01", ""], ids=["reported", "polled"])
async def test_a_change_within_the_deadband_is_read_from_inst_mag(tmp_path, report):
    with foreign_ied(scl_with(tmp_path, ('<DA name="q" fc="MX"', INST_MAG))) as ied:
        feed = feed_for(replace(iec61850_link(ied.port), report=report))
        async with running(read_substations([feed])):
            await until_all(feed, Quality.GOOD)
            ied.model.set("SS1LD0/MMDC1.Vol.instMag.f[MX]", 1501.25)  # mag stays at 1500.5, and t too
            await until(lambda: values_of(feed)[Quantity.VOLTAGE] == 1501.25)


@pytest.mark.parametrize(
    ("instant", "stuck_s", "is_stuck"),
    [(False, None, False), (False, 40, True), (True, None, True), (True, 0, False), (True, 86_400, False)],
)
async def test_steady_values_are_a_fault_only_if_they_should_move(tmp_path, instant, stuck_s, is_stuck):
    with foreign_ied(scl_with(tmp_path, ('<DA name="q" fc="MX"', INST_MAG if instant else ""))) as ied:
        if instant:
            ied.model.set("SS1LD0/MMDC1.Amp.instMag.f[MX]", -250.0)
        feed = feed_for(replace(iec61850_link(ied.port), stuck_s=stuck_s))
        async with running(read_substations([feed])):
            await until_all(feed, Quality.GOOD)
            later_s = feed.clock.now_s() + 1000
            feed.clock = type("Later", (), {"now_s": lambda: later_s, "timeouts": feed.clock.timeouts})
            await until_read_again(feed, times=1)
    assert {reading.age_s >= 1000 for reading in feed.readings().values()} == {is_stuck}


def with_address(folder, **parts):
    listed = "".join(f'<P type="{name.replace("_", "-")}">{text}</P>' for name, text in parts.items())
    access = f'<ConnectedAP iedName="SS1" apName="AP1"><Address>{listed}</Address></ConnectedAP>'
    return scl_with(
        folder, ("<IED ", f'<Communication><SubNetwork name="a">{access}</SubNetwork></Communication>')
    )


@pytest.mark.slow
async def test_the_osi_address_of_an_scl_file_reaches_the_device(tmp_path):
    scl = with_address(
        tmp_path,
        IP="127.0.0.1",
        OSI_TSEL="00 0A 0b",
        OSI_SSEL="0C0D",
        OSI_PSEL="0E",
        OSI_AP_Title='"1,3,9999,23"',
        OSI_AE_Qualifier="300",
    )
    site = copy_site("sao-paulo-line4", tmp_path / "site")
    substation = load_site(site).links[0].substation
    assert metropace("import", "scl", scl, "--substation", substation, "--out", tmp_path / "out").status == 0
    for name in ("links.csv", "points.csv"):
        (site / name).write_text((tmp_path / "out" / name).read_text())
    (link,) = load_site(site).links
    with foreign_ied(scl) as ied:
        async with serving(Relay(ied.port)) as wire:
            feed = feed_for(replace(link, port=wire.port))
            async with running(read_substations([feed])):
                await until_all(feed, Quality.GOOD)
    # Each is the tag of the called end's field, a length and the value.
    assert bytes.fromhex("c2 03 000a0b") in wire.sent  # ISO 8073
    assert bytes.fromhex("34 02 0c0d") in wire.sent  # ISO 8327
    assert bytes.fromhex("82 01 0e") in wire.sent  # ISO 8823
    assert bytes.fromhex("a2 06 06 04 2b ce0f 17") in wire.sent  # ISO 8650; 43 is 1.3, and ce0f is 9999
    assert bytes.fromhex("a3 04 02 02 012c") in wire.sent


def test_the_usual_osi_address_adds_no_column_and_a_bad_part_is_warned_of(tmp_path):
    scl = with_address(tmp_path, OSI_TSEL="0001", OSI_AP_Title="1,1,1,999,1", OSI_PSEL="123")
    result = metropace("import", "scl", scl)
    assert "substation,protocol,host,port,security,report,assumed,note\n" in result.out
    assert "PSEL must be 1 to 16 pairs of hexadecimal digits, not '123'" in result.err


def test_an_osi_address_is_kept_where_the_file_has_no_host(tmp_path):
    found = json.loads(metropace("import", "scl", with_address(tmp_path, OSI_TSEL="0002"), "--json").out)
    assert [(row["host"], row["osi"]) for row in found["link_rows"]] == [("", "TSEL=0002")]


@pytest.mark.parametrize(("counter", "way"), [("DmdWh", "away from"), ("SupWh", "towards")])
def test_the_note_of_a_counter_asks_for_a_check_of_its_direction(tmp_path, counter, way):
    (tmp_path / "meter.icd").write_text(SCL.read_text().replace("DmdWh", counter))
    found = json.loads(metropace("import", "scl", tmp_path / "meter.icd", "--json").out)
    (row,) = (row for row in found["point_rows"] if row["quantity"] == "energy")
    assert re.search(f"{counter} counts energy that flows {way} .*check that it rises", row["note"])
    assert "address" in row["assumed"].split()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("TSEL=1", "pairs of hexadecimal digits"),
        ("TSEL=0000000001", "1 to 4 pairs"),
        (f"PSEL={'00' * 17}", "1 to 16 pairs"),
        ("TSEL=01 tsel=02", "twice"),
        ("NSAP=01", "not one of TSEL"),
        ("0001", "not one of TSEL"),
        ("AP-Title=1.1.999999999.999999999", "at most 10 bytes"),
        ("AP-Title=one", "object identifier"),
        ("AE-Qualifier=65536", "0 to 65535"),
    ],
)
def test_a_bad_osi_address_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_osi(text)


def test_an_osi_address_may_be_typed_loosely():
    assert str(parse_osi(" osi-tsel = 0a0b  ap-title=1,3,9999,23 ")) == "TSEL=0A0B AP-Title=1.3.9999.23"


@pytest.mark.parametrize(
    ("protocol", "column", "cell", "cause"),
    [
        ("iec61850", "osi", "TSEL=1", "pairs of hexadecimal digits"),
        ("opcua", "osi", "TSEL=0002", "only IEC 61850 links"),
        ("iec61850", "stuck_s", "-1", "0"),
        ("iec61850", "stuck_s", "600", None),
    ],
)
def test_a_links_own_columns_are_checked(tmp_path, protocol, column, cell, cause):
    site = copy_site("sao-paulo-line4", tmp_path / "site")
    header = f"substation,protocol,host,port,security,{column}"
    (site / "links.csv").write_text(f"{header}\nLuz,{protocol},127.0.0.1,10102,none,{cell}\n")
    (site / "points.csv").write_text("substation,quantity,address,unit\nLuz,voltage,SS1LD0/MMDC1.Vol,V\n")
    if cause:
        assert re.search(rf"links\.csv:2: {column}: .*{cause}", metropace("check", site).err)
    else:
        assert load_site(site).links[0].stuck_s == 600
