"""What the planners tell a reader, checked against the timetables that they write."""

import csv
import html
import itertools
import re
from collections import defaultdict

import pytest

from metropace.config.files.text import clock_seconds
from metropace.studies.bench.site_copies import copy_site, edit
from support.cli import metropace, result_of

RAW_KEY = re.compile(r"\b[a-z]+_[a-z_]+\b|\de\+\d")


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def words_of(page):
    return html.unescape(re.sub(r"<[^>]+>", " ", page.partition("</style>")[2]))


def lines_of(page, caption):
    """The heights in pixels of each line of a chart."""
    figure = page.partition(f"<figcaption>{caption}")[2].partition("</figure>")[0]
    lines = re.findall(r'<polyline points="([^"]+)"', figure)
    return [[float(point.split(",")[1]) for point in line.split()] for line in lines]


def quick_site(name, folder):
    """Its search for dwells is cut short, since only the telling is tested here."""
    settings = copy_site(name, folder / "site") / "site.toml"
    text = re.sub(r"^\[full\]\n(?:(?!\[).*\n)*", "", settings.read_text(encoding="utf-8"), flags=re.MULTILINE)
    settings.write_text(f"{text}\n[full]\nplanner_steps = 300\n", encoding="utf-8")
    return settings.parent


@pytest.fixture(scope="module")
def rio(tmp_path_factory):
    """A day with two peaks, between which trains go to the depot."""
    folder = tmp_path_factory.mktemp("rio")
    outputs = ("--out", folder / "plan", "--report", folder / "plan.html")
    hours = ("--from", "08:00", "--until", "18:00")
    result = result_of("plan", "timetable", "rio-line1", "--method", "cunha", "--no-energy", *hours, *outputs)
    return result, folder / "plan", (folder / "plan.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_headways_are_those_at_the_platforms_and_not_at_the_depot(rio):
    result, folder, page = rio
    departures_s = defaultdict(set)
    for _, calls in itertools.groupby(rows_of(folder / "site/timetable.csv"), key=lambda call: call["trip"]):
        platforms = [call for call in calls if not call["stop"].endswith(("depot", "shunting"))]
        for call in platforms[:-1]:
            if call["route"] != "empty":
                departures_s[call["stop"]].add(clock_seconds(call["departure"]))
    gaps_s = [b - a for times_s in departures_s.values() for a, b in itertools.pairwise(sorted(times_s))]
    assert result["figures"]["inserted_trips"] > 1
    assert result["least_headway_s"] == pytest.approx(min(gaps_s), abs=1)
    assert result["longest_headway_s"] == pytest.approx(max(gaps_s), abs=1)
    assert max(int(trip["headway_s"] or 0) for trip in rows_of(folder / "trips.csv")) <= max(gaps_s) + 1 < 900
    assert f"from {result['least_headway_s']:.0f} to {result['longest_headway_s']:.0f} s" in words_of(page)


@pytest.mark.slow
def test_a_methods_own_figures_are_in_words(rio):
    result, _, page = rio
    assert RAW_KEY.findall(words_of(page)) == []
    assert f"electricity bill is {result['figures']['bill']:,.0f}" in words_of(page)


@pytest.mark.slow
def test_the_assumed_values_are_those_that_bear_on_the_plan(rio):
    assumed = words_of(rio[2]).partition("Assumed values")[2]
    assert "Cunha's timetable: price per kWh 0.45" in assumed
    assert "Regulation laws" not in assumed


@pytest.mark.slow
def test_trains_in_the_depot_are_not_counted_as_in_service(rio):
    result, folder, page = rio
    trips = rows_of(folder / "trips.csv")
    at_noon = len(
        {trip["train"] for trip in trips if trip["departure"] < "13:10" and trip["arrival"] > "13:00"}
    )
    assert at_noon <= result["peak_trains"] - 3
    (heights,) = lines_of(page, "Trains in service")
    counts = [
        round(result["peak_trains"] * (max(heights) - y) / (max(heights) - min(heights))) for y in heights
    ]
    morning_peak = next(place for place, count in enumerate(counts) if count > at_noon + 1)
    evening_peak = max(place for place, count in enumerate(counts) if count > at_noon + 1)
    assert min(counts[morning_peak:evening_peak], default=result["peak_trains"]) <= at_noon


@pytest.mark.slow
@pytest.mark.parametrize("until", ["09:30", "08:00"], ids=["a long peak", "a peak shorter than a lap"])
def test_the_dwells_are_planned_for_the_peaks_whole_fleet_and_shown(tmp_path, until):
    site = quick_site("sao-paulo-line1", tmp_path)
    result = result_of("plan", "timetable", site, "--until", until, "--report", tmp_path / "plan.html")
    dwells, words = result["dwells"], words_of((tmp_path / "plan.html").read_text(encoding="utf-8"))
    assert dwells["trains"] == result["peak_trains"]
    assert set(re.findall(r"(\d+) trains", words.partition("Assumed values")[0])) == {
        str(result["peak_trains"])
    }
    assert dwells["obstacle"] is None
    assert dwells["headway_s"] == pytest.approx(result["least_headway_s"], rel=0.05)
    for stop in dwells["stops"]:
        assert re.search(
            rf"{stop['stop']} [\d ]* {stop['timetabled_dwell_s']:.0f} +{stop['dwell_s']:.0f} ", words
        )


@pytest.mark.slow
def test_a_constant_headway_is_a_flat_line(tmp_path):
    arguments = ("--method", "constant", "--no-energy", "--report", tmp_path / "plan.html")
    status, out, _ = metropace("plan", "timetable", "sao-paulo-line1", *arguments)
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert status == 0
    assert "a headway of 117 s at every platform" in out
    assert len({height for line in lines_of(page, "Headway") for height in line}) == 1
    assert RAW_KEY.findall(words_of(page)) == []
    assert "shortest and longest dwell" in words_of(page)


def test_hours_that_end_at_the_peak_say_why_no_dwells_are_planned():
    result = result_of("plan", "timetable", "sao-paulo-line1", "--until", "06:00")
    assert result["dwells"] is None
    assert "no train works a whole lap" in result["notes"][-1]


def test_hours_with_no_demand_are_said_to_carry_nobody():
    hours = ("--from", "50:00", "--until", "50:10")
    assert "carry nobody" in metropace("plan", "timetable", "sao-paulo-line1", "--no-energy", *hours).out


@pytest.mark.slow
@pytest.mark.parametrize("command", ["dwells", "timetable --until 09:00"])
def test_a_timetable_that_no_plan_improves_is_not_called_a_plan(tmp_path, command):
    site = quick_site("sao-paulo-line1", tmp_path)
    edit(site / "site.toml", "margin_percent = ", "margin_percent = 30 # ")  # the slowest level adds far less
    status, out, _ = metropace("plan", *command.split(), site, "--out", tmp_path / "out.csv")
    assert status == 0
    assert "No dwell plan keeps the limits" in out
    assert "the slowest level" in out
    assert ("(levels.margins_percent)" in out) == (command == "dwells")
    assert "as planned" not in out and "Planned" not in out


@pytest.mark.slow
def test_injections_for_a_later_peak_are_not_said_to_be_for_the_opening(tmp_path):
    result_of("plan", "timetable", "sao-paulo-line1", "--no-energy", "--out", tmp_path / "plan")
    first_line = next(
        line
        for line in metropace("plan", "injection", tmp_path / "plan/site").out.splitlines()
        if "before opening" in line
    )
    assert re.match(r"1 of the \d+ injections", first_line)
