"""A site that lists its ATO's levels.

The shuttle's train starts and stops at 1 m/s² with no resistance. At a top speed of v m/s, each leg of
800 m takes 800 / v + v seconds and draws 200 t × v² / 2: 60 s flat out at 20 m/s, 66 s at 16, and 90 s at 10.
"""

import re

import numpy as np
import pytest

from metropace.config.problems import BadInput
from metropace.config.site import load_site
from metropace.control.plans.annealing import plan_service
from metropace.control.plans.fingerprint import fingerprint
from metropace.railway.line import Restriction
from metropace.railway.settings.regulation import Driving
from support.cli import metropace, result_of
from support.own_levels import AB, BC, CA, every_leg, profile_rows, shuttle

THREE = {"fast": 62, "usual": 66, "slow": 90}


def refusal(folder):
    with pytest.raises(BadInput) as failure:
        load_site(folder)
    return str(failure.value).replace(f"{folder}/", "")


def warnings_of(site):
    return [each.replace(f"{site.path}/", "") for each in site.warnings if "ato_" in each]


@pytest.mark.parametrize("driving", Driving)
def test_each_level_takes_its_listed_time(tmp_path, driving):
    site = load_site(shuttle(tmp_path, every_leg(THREE)))
    railway = site.railway.driven(driving)
    assert warnings_of(site) == []
    assert railway.level_times_s[AB] == (62, 66, 90)
    assert [run.run_s for run in railway.levels[AB]] == pytest.approx([62, 66, 90], abs=0.1)
    assert [run.drawn_j for run in railway.levels[AB][1:]] == pytest.approx([25.6e6, 10e6], rel=0.01)


def test_the_service_adds_its_margin_to_the_fastest_level(tmp_path):
    before, after = load_site(shuttle(tmp_path, every_leg(THREE))).timetable.trips[-1].calls[:2]
    assert after.arrival_s - before.departure_s == pytest.approx(62 * 1.04)


@pytest.mark.parametrize(
    ("listed", "names"),
    [
        ({"1": 62, "2": 66, "3": 90}, ("1", "2", "3")),
        ({"1": 90, "2": 66, "10": 62}, ("10", "2", "1")),
        ({"0": 66, "1": 62, "2": 90}, ("1", "0", "2")),
        ({"Eco": 90, "Normal": 62, "Max": 62}, ("Normal", "Max", "Eco")),
        ({"1.0": 62, "1.5": 66}, ("1", "1.5")),
        ({"only": 70}, ("only",)),
    ],
)
def test_levels_are_sorted_by_their_times_whatever_they_are_called(tmp_path, listed, names):
    folder = shuttle(tmp_path, every_leg(listed))
    assert load_site(folder).railway.level_times_s[BC] == tuple(sorted(listed.values()))
    assert result_of("check", folder)["level_names"] == list(names)
    assert f"0 is {names[0]!r}" in metropace("check", folder).out


def test_a_level_that_a_leg_lacks_is_driven_as_the_next_faster_or_else_the_fastest(tmp_path):
    rows = ["A,B,fast,62", "A,B,slow,90", "B,C,usual,66", "B,C,slow,90", "C,A,fast,62", "C,A,usual,66"]
    railway = load_site(shuttle(tmp_path, rows)).railway
    assert railway.level_names == ("fast", "usual", "slow")
    assert railway.level_times_s == {AB: (62, 62, 90), BC: (66, 66, 90), CA: (62, 66, 66)}
    driven = [[railway.level_on(leg, level) for level in range(3)] for leg in (AB, BC, CA)]
    assert driven == [[0, 0, 2], [1, 1, 2], [0, 1, 1]]


@pytest.mark.parametrize(
    ("settings", "times_s", "said"),
    [
        ("", (63, 72), "5, 20 % over flat out are assumed (the medians of the listed legs)"),
        (
            "[levels]\nmargins_percent = [0, 10]",
            (60, 66),
            "0, 10 % over flat out are assumed (levels.margins",
        ),
    ],
)
def test_a_leg_that_is_left_out_gets_as_many_levels_as_the_others(tmp_path, settings, times_s, said):
    folder = shuttle(tmp_path, ["A,B,1,62", "A,B,2,70", "B,C,1,64", "B,C,2,74"], settings=settings)
    site = load_site(folder)
    assert site.railway.level_times_s[CA] == pytest.approx(times_s, abs=0.01)
    (warning,) = warnings_of(site)
    assert warning.startswith(f"ato_levels.csv: no level is listed for C → A, where margins of {said}")
    assert "on 1 leg with no listed level" in metropace("study", "runs", folder).out


def test_a_time_a_little_under_flat_out_opens_with_one_warning(tmp_path):
    folder = shuttle(tmp_path, ["A,B,1,59.5", "B,C,1,59", "C,A,1,59.98"])
    site = load_site(folder)
    assert site.railway.levels[BC][0].run_s == pytest.approx(60, abs=0.01)
    (warning,) = warnings_of(site)
    assert warning.startswith(
        "ato_levels.csv:3: run_s: B → C is listed at 59 s, and the modelled train takes 60.0 s flat out, "
        "which is used instead (the widest gap of 2 such legs)"
    )
    assert "on 2 legs where the listed time is up to 1.0 s less" in metropace("study", "runs", folder).out


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (every_leg({"1": 85}), ":2: run_s: at its fastest, A → B is listed at 85 s"),
        (
            ["A,B,1,62.4", "A,B,2,62", *every_leg({"1": 62, "2": 66})[2:]],
            ":3: run_s: level '2' takes 62 s here and level '1' takes 62.4 s (line 2)",
        ),
        (
            ["A,B,max,62", "A,B,Eco,70", *every_leg({"max": 62, "eco": 70})[2:]],
            ":3: level: no other leg has a level 'Eco', and this leg has no 'eco'",
        ),
    ],
)
def test_a_doubtful_table_opens_with_a_warning(tmp_path, rows, said):
    site = load_site(shuttle(tmp_path, rows))
    (warning,) = warnings_of(site)
    assert warning.startswith(f"ato_levels.csv{said}")
    assert all(list(times_s) == sorted(times_s) for times_s in site.railway.level_times_s.values())


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["A,B,1,1.05"], ":2: run_s: A → B is listed at 1.05 s, and the modelled train takes 60.0 s"),
        (["A,B,1,62", "A,B,2,660"], ":3: run_s: A → B is listed at 660 s"),
        (["A,B,1,0"], ":2: run_s: must be greater than 0"),
        (["A,B,1,62", "A,B,1,66"], ":3: level: repeats line 2"),
        (["A,X,1,62"], ":2: to_stop: unknown stop 'X'"),
        (["B,A,1,62"], ":2: to_stop: legs.csv has no leg from 'B' to 'A'"),
        (["A,B,P1,62", "B,C,P2,62"], ":3: level: the table names 2 levels, but no leg has more than 1"),
        (
            [f"A,B,{n},{62 + n}" for n in range(33)],
            ":34: level: the table names 33 levels, and the limit is 32",
        ),
        (
            ["A,B,1,66", "A,B,2,62", *every_leg({"1": 62, "2": 70})[2:]],
            ":3: run_s: level '2' takes 62 s here",
        ),
    ],
)
def test_a_wrong_table_is_refused_at_its_line(tmp_path, rows, said):
    (error,) = refusal(shuttle(tmp_path, rows)).splitlines()
    assert error.startswith(f"ato_levels.csv{said}")


def test_a_leg_that_cannot_be_run_is_reported_as_without_the_table(tmp_path):
    folder = shuttle(tmp_path, every_leg(THREE))
    (folder / "gradients.csv").write_text("track,start_m,gradient_percent\n1,0,15\n1,700,0\n")
    assert refusal(folder).startswith("legs.csv:2: to_stop: A → B: the train stalls")


CORNERS = {0: 0, 128: 57.6, 672: 57.6, 800: 0}  # 66 s at 16 m/s
RIPPLES = np.random.default_rng(1).normal(0, 0.5, 81)


def speed_km_h(distance_m):
    return 3.6 * min(16, (2 * distance_m) ** 0.5, (2 * (800 - distance_m)) ** 0.5)


@pytest.mark.parametrize(
    "points",
    [
        pytest.param(CORNERS, id="corners"),
        pytest.param(dict(reversed(CORNERS.items())), id="backwards"),
        pytest.param({0: 0, 200: 57.6, 400: 57.6, 600: 57.6, 800: 0}, id="every 200 m"),
        pytest.param({150: 57.6, 650: 57.6}, id="no ends"),
        pytest.param({0: 0, 128: 57.6, 672: 57.6, 800: 9}, id="not at rest at the end"),
        pytest.param({-3: 0, 0: 0, 131: 57.6, 689: 57.6, 820: 0, 821: 0}, id="an odometer that drifts"),
        pytest.param({0: 0, 128: 59.5, 672: 59.5, 800: 0}, id="a speedometer that reads high"),
        pytest.param({10 * n: abs(speed_km_h(10 * n) + RIPPLES[n]) for n in range(81)}, id="noisy"),
    ],
)
def test_a_profile_is_driven_in_the_listed_time(tmp_path, points):
    site = load_site(shuttle(tmp_path, every_leg(THREE), profile_rows("A,B,usual", points)))
    run = site.railway.levels[AB][1]
    assert warnings_of(site) == []
    assert run.run_s == pytest.approx(66, abs=0.01)
    assert run.drawn_j == pytest.approx(25.6e6, rel=0.04)


def test_a_profile_is_driven_whatever_the_driving_and_only_slows_under_a_restriction(tmp_path):
    # It brakes to 10 m/s and runs up to 20 again: 20 + 10 + 10 + 10 + 20 s, and 40 + 30 MJ.
    points = {0: 0, 200: 72, 350: 36, 450: 36, 600: 72, 800: 0}
    folder = shuttle(tmp_path, every_leg({"1": 70}), profile_rows("A,B,1", points))
    for driving in Driving:
        railway = load_site(folder).railway.driven(driving)
        assert railway.levels[AB][0].drawn_j == pytest.approx(70e6, rel=0.005)
        assert railway.levels[BC][0].drawn_j < 25e6
    slowed = railway.levels_under((Restriction("1", 0, 800, 10.0),))[AB][0]
    assert slowed.run_s == pytest.approx(90, abs=0.05)


def test_a_profile_by_chainage_follows_the_legs_direction(tmp_path):
    folder = shuttle(tmp_path, ["C,A,1,80"])
    rows = profile_rows("C,A,1", {1600: 0, 1400: 72, 1250: 36, 850: 36, 800: 0})  # 20 + 10 + 40 + 10 s
    (folder / "ato_profiles.csv").write_text(
        "\n".join(["from_stop,to_stop,level,position_m,speed_km_h", *rows])
    )
    run = load_site(folder).railway.levels[CA][0]
    assert run.time_at_s(350) == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize(
    ("level", "km_h", "said"),
    [
        ("usual", 50, "at these speeds level 'usual' of A → B takes 71.5 s, but its time is 66.0 s"),
        ("fast", 80, "level 'fast' of A → B is 8 km/h over the limit of 72 km/h after 300 m"),
    ],
)
def test_a_profile_that_disagrees_opens_with_a_warning(tmp_path, level, km_h, said):
    rows = profile_rows(f"A,B,{level}", {0: 0, 300: km_h, 600: km_h, 800: 0})
    site = load_site(shuttle(tmp_path, every_leg(THREE), rows))
    (warning,) = warnings_of(site)
    assert warning.startswith(f"ato_profiles.csv:2: speed_km_h: {said}")
    runs = site.railway.levels[AB]
    assert [run.run_s for run in runs] == pytest.approx([62, 66, 90], abs=0.01)
    assert max(run.speed_m_s.max() for run in runs) <= 20


@pytest.mark.parametrize(
    ("level", "points", "said"),
    [
        ("usual", {0: 0, 128: 16, 672: 16, 800: 0}, ":2: speed_km_h: at these speeds level 'usual' of A → B"),
        ("usal", CORNERS, ":2: level: ato_levels.csv has no time for it on A → B: unknown level 'usal'; did"),
        ("usual", {0: 0, 0.4: 57, 0.8: 0}, ":4: distance_m: the profile ends 799 m from 'B'; the leg is 800"),
        ("usual", {800: 0, 1200: 57, 1600: 0}, ":2: distance_m: the profile starts 800 m from 'A'"),
        ("usual", {0: 0, 128: 57, 300: 57}, ":4: distance_m: the profile ends 500 m from 'B'"),
        ("usual", {0: 0, 200: 72, 400: 0, 600: 72, 800: 0}, ":4: speed_km_h: the train stands on its way"),
        ("usual", {0: 0, 800: 0}, ":2: speed_km_h: the train never moves"),
        ("usual", {0: 57, 800: 57}, ":2: distance_m: no point lies between the stops"),
        ("usual", {"": 57}, ":2: distance_m: give either this or position_m"),
    ],
)
def test_a_wrong_profile_is_refused_at_its_line(tmp_path, level, points, said):
    (error,) = refusal(shuttle(tmp_path, every_leg(THREE), profile_rows(f"A,B,{level}", points))).splitlines()
    assert error.startswith(f"ato_profiles.csv{said}")


def test_a_profile_needs_its_time(tmp_path):
    folder = shuttle(tmp_path, [], profile_rows("A,B,1", CORNERS))
    assert refusal(folder).startswith("ato_profiles.csv:2: level: ato_levels.csv has no time for it on A → B")


def test_the_fingerprint_follows_the_times_and_the_profiles_but_not_the_order_of_the_rows(tmp_path):
    def mark(name, levels, profiles=()):
        return fingerprint(load_site(shuttle(tmp_path / name, levels, profiles)).railway, plan_service)

    rows = every_leg(THREE)
    assert mark("one", rows) == mark("reversed", rows[::-1])
    marks = {
        mark("none", []),
        mark("times", rows),
        mark("other times", every_leg(THREE | {"slow": 91})),
        mark("profile", rows, profile_rows("A,B,usual", CORNERS)),
    }
    assert len(marks) == 4


def test_the_tables_of_study_runs_change_nothing_in_a_site_until_they_are_renamed(tmp_path):
    folder = shuttle(tmp_path, [])
    for _ in range(2):  # its own output is not mistaken for an input
        modelled = result_of("study", "runs", folder, "--out", folder)["legs"]
    assert load_site(folder).railway.own_levels is None
    (folder / "phases.csv").unlink()
    (folder / "levels.csv").rename(folder / "ato_levels.csv")
    (folder / "profiles.csv").rename(folder / "ato_profiles.csv")
    assert warnings_of(load_site(folder)) == []
    listed = result_of("study", "runs", folder, "--levels", "ceiling")["legs"]
    for before, after in zip(modelled, listed, strict=True):
        assert after["levels"] == [pytest.approx(level, rel=0.005) for level in before["levels"]]


def test_study_runs_names_the_levels_as_text(tmp_path):
    folder = shuttle(tmp_path / "site", [*every_leg({"<b>": 62, "slow": 90}), "A,B,usual,66", "B,C,usual,66"])
    printed = metropace("study", "runs", folder, "--report", tmp_path / "runs.html").out
    assert re.search(r"0 \(<b>\) +1 \(usual\) +2 \(slow\)", printed)
    assert "margins" not in printed
    page = (tmp_path / "runs.html").read_text()
    assert "<b>" not in page
    assert page.count("<polyline") == 2 * 8 + 3  # speed and power of 8 listed levels, and 3 limits
