"""Rectifiers, feeders, several links and coded points in a site's tables."""

import math

import pytest

from metropace.config.problems import BadInput
from metropace.config.scenario import check_site
from metropace.config.site import load_site
from metropace.railway.observations import Quantity
from metropace.railway.parts import PartQuantity
from metropace.studies.bench.site_copies import edit
from support.as_built import as_built


@pytest.fixture
def folder(tmp_path):
    return as_built(tmp_path / "site")


def problems(folder):
    with pytest.raises(BadInput) as refusal:
        check_site(str(folder))
    return [str(each).removeprefix(f"{folder}/") for each in refusal.value.problems]


def test_the_tables_are_read(folder):
    site = load_site(folder)
    substations = {each.name: each for each in site.railway.network.substations}
    assert [each.resistance_ohm for each in substations["Pinheiros"].rectifiers] == pytest.approx(
        [0.08 / 3, 0.08]
    )
    assert substations["Pinheiros"].resistance_ohm == pytest.approx(0.02)
    assert substations["Luz"].resistance_ohm == pytest.approx(0.04)  # one of its two is a spare
    assert [link.name for link in site.links][1:4] == ["Caxingui/meter 2", "Caxingui/relay", "Pinheiros"]
    assert math.isnan(site.links[0].points[Quantity.VOLTAGE].coding.decode(-32768))
    assert site.links[1].points[PartQuantity(Quantity.POWER, "R2")].row == "points.csv:5"
    assert site.warnings == ()


SLIPS = [
    ("rectifiers", "Luz,R2", "Lux,R2", "7: substation: unknown substation 'Lux'"),
    ("rectifiers", "R2,1000", "R2,", "5: rating_kw: give it for all of a substation's rectifiers"),
    ("feeders", "F4,2,4594", "F4,2,45940", "5: position_m:"),
    ("feeders", "Caxingui,F4", "Caxingui,F3", "5: feeder: repeats line 4"),
    ("links", "3,rtu", "3,tcp", "4: framing: another link to this host and port says rtu"),
    ("links", "3,rtu", "0,rtu", "4: unit_id: on a serial line, 0 is a broadcast"),
    ("links", "14847,none,,", "14847,none,,rtu", "6: framing: only Modbus links have RTU framing"),
    (
        "links",
        "Luz,,",
        "Luz,,opcua,127.0.0.1,1,none,,,\nLuz,,",
        "7: substation: repeats line 6; several links",
    ),
    ("points", "meter 2,R2,,power", ",R2,,power", "5: link: this substation has several links, so name one"),
    ("points", "meter 2,R2,,power", "meter2,R2,,power", "5: link: unknown link 'meter2'; did you mean"),
    ("points", "meter 2,R2,,power", "meter 2,R1,,power", "5: quantity: repeats line 3"),
    ("points", "meter 2,R2,,power", "meter 2,R3,,power", "5: rectifier: unknown rectifier 'R3'"),
    (
        "points",
        "meter 2,R2,,power",
        "meter 2,,,power",
        "5: rectifier: line 3 reads the power of rectifier R1",
    ),
    (
        "points",
        "Caxingui,meter 2,R2,,power,input:1,kW,int16,0x8000,,,,,\n",
        "",
        "3: rectifier: no row reads the power of R2",
    ),
    ("points", "meter 1,,,voltage", "meter 1,R1,,voltage", "2: rectifier: the voltage is that of the busbar"),
    ("points", "meter 1,,,voltage", "meter 1,,F1,voltage", "2: feeder: only a feeder's breaker is read"),
    ("points", "relay,,F1", "relay,R1,F1", "9: feeder: a point belongs to a rectifier or to a feeder"),
    ("points", "V,int16,0x8000", "V,int16,0xFFFFFFFF", "2: not_available: 0xFFFFFFFF does not fit"),
    ("points", "V,int16,0x8000", "V,int16,none", "2: not_available: modbus gives numbers"),
    ("points", "Power,kW,,", "Power,kW,,0x8000 0xFFFF", "17: not_available: '0x8000 0xFFFF' is not a number"),
    ("points", "Power,kW,,", "Power,kW,,65.535", "17: not_available: '65.535' is ambiguous"),
    ("feeders", "F4,2,4594", "F4,3,4594", "5: track: unknown track '3'"),
    ("points", "V,int16,0x8000,,,,,", "V,int16,,,,,yes,", "2: invert: only a breaker or a quality"),
    ("points", "V,int16,0x8000,,,,,", "V,int16,,,,1=open,,", "2: values: only a breaker or a quality"),
    ("points", "V,int16,0x8000,,,,,", "V,int16,,,,,,100", "2: wraps_at: only an energy is a counter"),
    ("points", ",65536", ",1000000", "4: wraps_at: the type int16 cannot count past 65536"),
    ("points", "int16,,14", ",,14", "9: type: the type float32 has no bits to pick"),
    ("points", "int16,,15", "int16,,16", "10: bit: the bits of int16 are 0 to 15"),
    ("points", "holding:0,,int16,,15", "coil:0,,int16,,15", "10: bit: coil:0 is a single bit"),
    ("points", "int16,,0,2,", "int16,,0,,", "7: values: 2 never comes: the point gives 0 to 1"),
    ("points", "int16,,0,2,", "int16,,,2,", "7: bit_count: it needs the lowest of the bits"),
    (
        "points",
        "0,2,1=open/2=closed,",
        "0,2,1=open/2=closed,yes",
        "7: invert: say in the column values alone",
    ),
    ("points", "0,2,1=open/2=closed", "0,2,1=open", "7: values: no value means closed"),
    ("points", "0,2,1=open/2=closed", "0,2,", "7: values: say what the breaker's bits mean"),
    ("points", "Pos,,,,,,1=open", "Pos,,,,,,off=open", "14: values: iec61850 gives numbers"),
    ("points", "ON=closed", "ON=shut", "18: values: unknown meaning 'shut'"),
]


@pytest.mark.parametrize(("table", "old", "new", "problem"), SLIPS, ids=[slip[-1] for slip in SLIPS])
def test_a_slip_is_reported_once_with_its_row_and_cause(folder, table, old, new, problem):
    edit(folder / f"{table}.csv", old, new)
    (found,) = problems(folder)
    assert found.startswith(f"{table}.csv:{problem}")


def test_a_list_of_only_some_feeders_is_refused(folder):
    edit(folder / "feeders.csv", "Caxingui,F3,2,4580\nCaxingui,F4,2,4594\n", "")
    assert problems(folder) == [
        "substations.csv:3: tracks: its feeders in feeders.csv lead to 1: list them all there"
    ]


def test_a_list_of_only_some_feeders_is_warned_of_where_no_tracks_are_named(folder):
    edit(folder / "substations.csv", "Caxingui,4587,1/2", "Caxingui,4587,")
    assert load_site(folder).warnings == ()
    edit(folder / "feeders.csv", "Caxingui,F3,2,4580\nCaxingui,F4,2,4594\n", "")
    points = folder / "points.csv"
    rows = points.read_text(encoding="utf-8").splitlines(keepends=True)
    points.write_text(
        "".join(row for row in rows if "relay,,F3" not in row and "relay,,F4" not in row), "utf-8"
    )
    (warning,) = load_site(folder).warnings
    assert warning.endswith(
        "substations.csv:3: tracks: feeders.csv has no feeder to 2: add it there, or write 1 here"
    )


DOUBTS = [
    ("points", "input:1,kW", "input:0,kW", "address: line 2 reads the same value of the same device"),
    ("points", "int16,,15", "int16,,14", "10: bit: line 9 reads the same value"),
    ("points", "int16,,15", "int16,,1", "10: bit: line 7 reads the same value"),
    ("feeders", "F4,2,4594", "F4,2,4587", "5: position_m: at 4587 m it bridges the section break"),
    ("feeders", "F4,2,4594", "F4,2,", "5: position_m: at 4587 m it bridges the section break"),
    ("feeders", "F4,2,4594", "F4,2,14594", "5: position_m: this is 10,007 m from its substation"),
]


@pytest.mark.parametrize(("table", "old", "new", "doubt"), DOUBTS)
def test_a_row_that_would_silently_give_wrong_numbers_is_warned_of(folder, table, old, new, doubt):
    edit(folder / f"{table}.csv", old, new)
    assert any(doubt in warning for warning in load_site(folder).warnings)


def test_registers_that_overlap_are_warned_of(folder):
    edit(folder / "points.csv", "input:1,kW,int16,0x8000", "input:1,kW,,")
    (warning,) = load_site(folder).warnings
    assert warning.endswith("points.csv:4: address: this int16 overlaps the float32 of line 3")


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ('substation = "Luz"\nfeeder = "F3"', "feeder: unknown feeder 'F3'"),
        ('substation = "Paulista"\nrectifier = "R1"', "rectifiers.csv lists no rectifier of this substation"),
        ('substation = "Luz"\nrectifier = "R1"\nfeeder = "F1"', "opens a rectifier or a feeder"),
    ],
)
def test_an_event_must_name_a_listed_part(folder, keys, problem):
    (folder / "scenarios").mkdir(exist_ok=True)
    (folder / "scenarios/open.toml").write_text(f'[[events]]\nkind = "substation-trip"\nat_s = 1\n{keys}\n')
    (found,) = problems(folder)
    assert problem in found
