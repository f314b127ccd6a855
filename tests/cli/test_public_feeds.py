"""Real feeds, from the import to the last train of the day. The counts are their publishers'."""

import re
import shlex
from pathlib import Path

import pytest

from metropace.config.site import load_site
from support.cli import metropace, result_of
from support.studies import platform_times
from support.thorough import thorough

OTHERS = [
    ("sao-paulo-2019", "METRÔ L1", "2019-10-02", 23, 1420),
    ("nyc-l-7-2018", "L", "2018-09-12", 24, 546),
    ("nyc-l-7-2018", "7,7X", "2018-09-12", 22, 534 + 104),
    ("hyderabad-2026", "RED", "2026-01-07", 27, 425),
    ("bart-2019", "1,3", "2019-08-07", 28 + 19 - 3, 178 + 140),  # they share three stations in Oakland
    ("porto-2026", "D", "2026-04-15", 19, 417),
]
BRANCHED = ("porto-2026", "A,B", "2026-04-15", 23 + 36 - 14, 168 + 78)  # they share 14 on the trunk


def import_feed(feed, routes, day, out):
    return result_of("import", "gtfs", feed, "--route", routes, "--date", day, "--out", out)


def exported_and_imported(site, folder, day):
    result_of("export", "gtfs", site.path, "--out", folder / "feed.zip", "--date", day)
    routes = ",".join({trip.route for trip in site.timetable.trips})
    assert import_feed(folder / "feed.zip", routes, day, folder / "again")["times_moved"] == 0
    return load_site(folder / "again")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "routes", "day", "stations", "trips", "whole_day"),
    [
        *((*line, False) for line in OTHERS),
        (*BRANCHED, True),
        *thorough(*((*line, True) for line in OTHERS)),
    ],
)
def test_a_line_imports_runs_and_exports(
    public_data, tmp_path, feed, routes, day, stations, trips, whole_day
):
    result = import_feed(public_data(f"gtfs/{feed}/gtfs.zip"), routes, day, tmp_path / "site")
    assert (result["stations"], result["trips"], result["warnings"]) == (stations, trips, [])

    period = ("--whole-day",) if whole_day else ("--start", "08:00", "--duration", 900)
    simulated = result_of("simulate", tmp_path / "site", "--controller", "rt", *period)
    (run,) = simulated["runs"]
    assert (run["violations"], run["train_km"] > 0) == (0, True)
    assert {"site.toml: train.mass_t", "gradients.csv: gradient_percent"} <= set(simulated["assumed"])
    if whole_day:
        assert (run["trips"], run["trips_unfinished"]) == (trips, [])
        site = load_site(tmp_path / "site")
        assert platform_times(exported_and_imported(site, tmp_path, day)) == platform_times(site)


@pytest.mark.slow
def test_a_regular_service_survives_an_export(line4, tmp_path):
    assert platform_times(exported_and_imported(line4, tmp_path, "2026-01-07")) == platform_times(line4)


def test_a_refused_feed_leaves_no_site(public_data, tmp_path):
    feed = public_data("gtfs/porto-2026/gtfs.zip")
    status, _, error = metropace("import", "gtfs", feed, "--route", "Z", "--out", tmp_path / "site")
    assert (status, "Bexp" in error, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.slow
def test_the_tutorial(public_data, tmp_path, monkeypatch):
    """Its commands, in order, with the files that it says to write."""
    monkeypatch.chdir(tmp_path)
    Path("hyderabad.zip").symlink_to(public_data("gtfs/hyderabad-2026/gtfs.zip"))
    text = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
    energies_kwh = []
    for kind, name, body in re.findall(r'^```(sh|csv)(?: title="(.+)")?\n((?s:.*?))^```', text, re.M):
        if kind == "csv":
            Path(name).write_text(body, encoding="utf-8")
            continue
        for _, command, *arguments in (shlex.split(line, comments=True) for line in body.splitlines()):
            result = result_of(
                command, *arguments, *["--port", 0, "--speed", 20, "--duration", 60] * (command == "demo")
            )
            if command == "simulate":
                energies_kwh.append(result["runs"][0]["rectifier_kwh"])
                assert [run["violations"] for run in result["runs"]] == [0, 0]
            elif command == "demo":
                assert result["commands_applied"] > 0
    assert len(set(energies_kwh)) == len(energies_kwh) == 2
    assert "mass 240 t" in Path("green.html").read_text(encoding="utf-8")
    assert not any("gradients" in each or "substations" in each for each in load_site("green").assumed)
