"""The frozen sample of format 1, whole and with parts missing."""

import math

import pytest

from metropace.config.site import load_site
from metropace.railway.line import StopKind
from metropace.railway.network import SectionBreak, Substation
from metropace.railway.observations import Quantity
from metropace.studies.bench.site_copies import copy_site, drop_table, edit
from support.cli import metropace, result_of
from support.sites import SAMPLE

NETWORK = ("substations", "ties", "section_breaks", "links", "points")


def without(tmp_path, *tables):
    site = copy_site(SAMPLE, tmp_path / "site")
    for name in tables:
        (site / f"{name}.csv").unlink()
    (site / "scenarios/bad-morning.toml").unlink()
    drop_table(site, "full")  # these two name substations and trains
    return site


def simulate(site, *arguments):
    return result_of("simulate", site, "--warm-up", 0, "--duration", 1800, "--jobs", 1, *arguments)["runs"]


def test_check_counts_the_sample():
    assert result_of("check", SAMPLE) == {
        "stations": 4,
        "substations": 4,
        "trips": 8,  # not the four to and from the depot and the siding
        "warnings": [],
        "assumed": [
            "tracks.csv: resistance_ohm_km",
            "tracks.csv: all",
            "site.toml: train.curve_resistance_m",
            "site.toml: train.auxiliary_kw",
        ],
    }


def test_the_line_and_train_are_read_into_si_units():
    site = load_site(SAMPLE)
    line, stock = site.railway.line, site.railway.stock
    beach = line.tracks["beach down"]
    assert beach.gradients == ((1700, -0.0125),)
    assert beach.speed_limits_m_s == ((1700, 12.5), (2000, 20))
    assert beach.resistance_ohm_m == pytest.approx(3.5e-5)
    assert (line.stops["Pátio"].kind, line.stops["Pátio"].berths) == (StopKind.DEPOT, 4)
    assert line.legs["Praia", "Junção up"].length_m == 1200
    assert line.legs["Junção up", "Oeste"].direction == -1
    assert (stock.mass_kg, stock.top_speed_m_s, stock.auxiliary_w) == (120e3, 20, 90e3)
    assert stock.resistance == pytest.approx((1800, 72, 5.184))
    assert stock.traction.table == ((0, 170e3), (10, 150e3), (20, 70.5e3))
    assert site.timetable.end_s == 24 * 3600 + 4 * 60 + 47


def test_the_network_and_links_are_read_into_si_units():
    site = load_site(SAMPLE)
    network = site.railway.network
    oeste, _, colina, reserva = network.substations
    assert oeste == Substation("Oeste", 500, ("down", "up", "depot"), 820, 0.015, 0.002, 850, 0.02)
    assert (colina.tracks, colina.inverter_v, reserva.in_service) == (("down",), math.inf, False)
    assert [tie.name for tie in network.ties] == ["fork", "merge", "Praia"]
    assert network.section_breaks == (SectionBreak("down", 2200),)
    assert network.current_limit_v == (500, 600)
    modbus = site.links[1]
    assert {quantity: point.factor for quantity, point in modbus.points.items()} == {
        Quantity.VOLTAGE: 0.1,
        Quantity.CURRENT: 1e3,
        Quantity.ENERGY: 3.6e6,
        Quantity.BREAKER: 1,
    }
    assert (modbus.unit_id, modbus.time_point.factor) == (7, 1e-3)


@pytest.mark.parametrize(("scenario", "train_km"), [("everyday", 27.6), ("bad-morning", 22.8)])
def test_every_trip_of_the_sample_runs_with_no_violation(scenario, train_km):
    runs = simulate(SAMPLE, "--controller", "none,rt,actrem,full", "--scenario", scenario)
    assert [(run["violations"], run["train_km"]) for run in runs] == [(0, pytest.approx(train_km))] * 4


@pytest.mark.parametrize(
    "tables",
    [("gradients", "curves", "speed_limits"), ("effort", "routes"), ("links", "points"), NETWORK],
    ids="-".join,
)
def test_a_site_runs_without_optional_tables(tmp_path, tables):
    site = without(tmp_path, *tables)
    warnings = result_of("check", site)["warnings"]
    assert ["no substations" in warning for warning in warnings] == [True] * (tables == NETWORK)
    (run,) = simulate(site, "--controller", "rt")
    assert (run["violations"], run["train_km"]) == (0, pytest.approx(27.6))


def test_a_regular_service_can_replace_the_listed_timetable(tmp_path):
    site = without(tmp_path, "timetable")
    service = (
        '[service]\nroutes = ["Hill", "Hill back", "Beach"]\ntrains = 4\nstart = "06:00"\nend = "07:00"\n'
    )
    edit(site / "site.toml", "[levels]", f"{service}margin_percent = 7\n\n[levels]")
    (run,) = simulate(site, "--controller", "rt")
    assert (run["trains"], run["violations"]) == (4, 0)


@pytest.mark.slow
def test_without_a_timetable_only_runs_can_be_studied(tmp_path):
    site = without(tmp_path, "timetable")
    assert "there is no timetable" in result_of("check", site)["warnings"][0]
    assert len(result_of("study", "runs", site, "--levels", "ceiling")["legs"]) == 10
    for command in "simulate", "simulators", "demo":
        status, _, err = metropace(command, site)
        assert (status, "add [service] to site.toml, or timetable.csv" in err) == (2, True)


@pytest.mark.parametrize("command", ["run", "simulators"])
def test_what_needs_an_ats_says_so(tmp_path, command):
    site = without(tmp_path, "links", "points")
    drop_table(site, "ats")
    status, _, err = metropace(command, site)
    assert (status, "an [ats] table" in err) == (2, True)


@pytest.mark.parametrize(
    ("file", "old", "new", "warning"),
    [
        (
            "stops.csv",
            "Praia,,",
            "Total,,,16300,400,200,13\nPraia,,",
            "stops.csv:8: stop: no leg uses 'Total'",
        ),
        ("curves.csv", "radius_m", "radius_m,surveyor", "curves.csv:1: surveyor: this column is not used"),
        ("ties.csv", "1200,0,yes\nPraia,beach down,2900,beach up,0,0.001,yes", "1200,0,no", "legs.csv:9: no"),
        ("timetable.csv", "23:41:00", "23:42:00", "timetable.csv: trip 'A1' allows less than"),
    ],
)
def test_what_is_likely_a_mistake_gives_a_warning(tmp_path, file, old, new, warning):
    site = without(tmp_path)
    edit(site / file, old, new)
    (found,) = load_site(site).warnings
    assert found.startswith(f"{site}/{warning}")


def test_a_misnamed_table_gives_a_warning_and_a_spreadsheets_lock_file_none(tmp_path):
    site = without(tmp_path)
    (site / "curves.csv").rename(site / "curves.csv.txt")
    (site / "~$stops.xlsx").touch()
    (site / "notes.txt").touch()
    assert load_site(site).warnings == (
        f"{site}/curves.csv.txt: this file is not used; should it be saved as curves.csv?",
    )
