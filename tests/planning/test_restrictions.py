"""Restrictions costed by two runs, and the command that ranks them."""

import csv
import json
from dataclasses import replace

import pytest
from pytest import approx

from metropace.config.site import load_site
from metropace.planning.restrictions.difference import Difference
from metropace.planning.restrictions.losses import Stretch, Traffic
from metropace.railway.line import Restriction
from metropace.railway.stock import Effort
from metropace.studies.bench.site_copies import copy_site, drop_table, edit
from support.cli import metropace

HEADER = "restriction,track,start_m,end_m,speed_km_h"
LEG = ("Vale de Figueira A", "Mato de Miranda A")  # km 83.8 to 93.7, at 120 km/h from km 86.5


@pytest.fixture(scope="module")
def railway():
    return load_site("cp-regional").railway


@pytest.fixture
def study(tmp_path):
    def run(rows, *options, site="cp-regional", columns=""):
        (tmp_path / "list.csv").write_text("\n".join([HEADER + columns, *rows]), encoding="utf-8")
        return metropace("study", "restrictions", site, tmp_path / "list.csv", *options)

    return run


@pytest.fixture
def ranked(study):
    def run(rows, *options, **more):
        result = study(rows, "--json", *options, **more)
        assert result.status == 0, result.err
        figures = json.loads(result.out)
        return figures | {"of": {each["restriction"]: each for each in figures["ranking"]}}

    return run


def one_train(railway, speed_km_h, length_m=1000, allowed_s=None):
    """The delay in seconds, and the energy in kWh."""
    stretch = Stretch("it", Restriction("A", 88_000, 88_000 + length_m, speed_km_h / 3.6), 1)
    costing = Difference(railway, [stretch], Traffic({}, {LEG: allowed_s}), allowed_s is not None)
    minutes, kwh = costing.gain(frozenset(["it"]), frozenset(["it"]))
    return minutes * 60, kwh


@pytest.mark.parametrize(
    ("speed", "delay_s", "traction_kwh", "net_kwh"),
    [
        (100, 10.0, 6.35, 4.13),
        (80, 26.4, 11.31, 7.24),
        (60, 50.8, 15.12, 9.59),
        (30, 127.1, 18.80, 11.85),
        (10, 380.9, 19.83, 12.45),
    ],
)
def test_two_runs_agree_with_an_independent_simulation(railway, speed, delay_s, traction_kwh, net_kwh):
    point = replace(railway.stock, length_m=0, traction_efficiency=1, electric_braking=Effort(1e6))
    for reused, kwh in ((0, traction_kwh), (0.29, net_kwh)):
        stock = replace(point, regeneration_efficiency=reused)
        assert one_train(replace(railway, stock=stock), speed) == approx((delay_s, kwh), rel=0.01)


def test_the_tail_must_clear_and_the_auxiliaries_run_meanwhile(railway):
    delay_s, kwh = one_train(railway, 30)
    longer = replace(railway, stock=replace(railway.stock, length_m=270.5))
    assert one_train(longer, 30)[0] - delay_s == approx(200 * 3.6 * (1 / 30 - 1 / 120), abs=0.5)
    heated = replace(railway, stock=replace(railway.stock, auxiliary_w=360e3))
    assert one_train(heated, 30)[1] - kwh == approx(delay_s / 10)


def test_a_kept_timetable_spends_its_margin_and_gives_the_delay_left_over(railway):
    allowed_s = railway.level_times_s[LEG][0] + 30
    delay_s, kwh = one_train(railway, 80, allowed_s=allowed_s)
    assert delay_s == 0
    assert kwh > one_train(railway, 80)[1]
    assert one_train(railway, 30, allowed_s=allowed_s)[0] == approx(one_train(railway, 30)[0] - 30)


def test_the_live_levels_slow_by_what_the_study_finds(railway):
    levels = railway.levels_under((Restriction("A", 88_000, 89_000, 60 / 3.6),))[LEG]
    assert levels[0].run_s - railway.levels[LEG][0].run_s == approx(one_train(railway, 60)[0])
    assert all(
        slowed.run_s > free.run_s + 30 for slowed, free in zip(levels, railway.levels[LEG], strict=True)
    )


def test_restrictions_that_cover_each_other_gain_nothing_singly_and_are_repaired_together(ranked):
    rows = ["small,D,88000,88100,100", "one,A,88000,89000,30", "two,A,88000,89000,30", "in,A,88200,88300,60"]
    result = ranked(rows)
    assert [result["of"][name]["minutes_per_day"] for name in ("one", "two", "in")] == [0, 0, 0]
    assert result["ranking"][0]["restriction"] == "small"
    assert [step["restrictions"] for step in result["repair_order"]] == [["one", "two"], ["in"], ["small"]]
    (group,) = result["groups"]
    alone = {name: each["alone"]["minutes_per_day"] for name, each in result["of"].items()}
    assert group["minutes_per_day"] == approx(alone["one"])
    assert result["repair_order"][1]["minutes_per_day"] == approx(alone["in"])
    assert result["total"]["minutes_per_day"] == approx(alone["one"] + alone["small"])


def test_a_restriction_cut_in_two_costs_the_same_but_the_closed_form_charges_twice(ranked):
    whole, halves = ["a,A,88000,89000,60"], ["a,A,88000,88500,60", "b,A,88500,89000,60"]
    assert ranked(halves)["total"] == approx(ranked(whole)["total"])
    closed = [ranked(rows, "--method", "closed-form")["total"]["kwh_per_day"] for rows in (halves, whole)]
    assert closed[0] > 1.7 * closed[1]


def test_days_come_from_the_timetable_or_the_column_and_one_name_is_one_repair(ranked):
    timetabled = ranked(["a,A,88000,89000,60"])["of"]["a"]
    stated = ranked(["a,A,88000,89000,60,7", "a,D,89000,88000,60,7"], columns=",trains_per_day")["of"]["a"]
    assert (timetabled["trains_per_day"], stated["trains_per_day"], stated["track"]) == (28, 14, "A/D")
    assert stated["minutes_per_day"] == approx(timetabled["minutes_per_day"] / 2, rel=0.01)


@pytest.mark.parametrize(("by", "first"), [("minutes", "long"), ("kwh", "sharp"), ("co2e", "sharp")])
def test_the_measure_decides_the_rank(ranked, by, first):
    result = ranked(["long,A,85000,93000,80", "sharp,D,88000,88050,30"], "--by", by)
    assert result["ranking"][0]["restriction"] == first


def test_the_case_decides_the_figures(ranked):
    each = ranked(["a,A,88000,88200,100"], "--case", "timetable-kept")["of"]["a"]
    assert each["minutes_per_day"] == each["timetable_kept"]["minutes_per_day"] == 0
    assert each["delay_accepted"]["minutes_per_day"] > 1


@pytest.mark.parametrize("speeds", [",", "120,120"], ids=["from the run", "from the list"])
def test_the_closed_form_from_the_command_line(ranked, speeds):
    columns = ",trains_per_day,approach_km_h,exit_km_h"
    each = ranked([f"a,A,88000,89000,60,1,{speeds}"], "--method", "closed-form", columns=columns)["of"]["a"]
    kwh = (0.9 * 14.425 + 9.173) / 0.8  # the two terms of table 4.1, with coasting, at the supply
    assert each["kwh_per_day"] == approx(kwh, rel=0.002)
    assert each["co2e_kg_per_day"] == approx(0.376 * kwh, rel=0.002)
    assert each["money_per_day"] == approx(0.056 * kwh + 0.88 * 57.1 / 60, rel=0.003)
    assert each["closed_form"]["thesis_minutes_per_day"] == approx(138.7 / 60, rel=0.003)


def test_diesel_stock_burns_litres_and_regenerates_nothing(ranked, tmp_path):
    site = copy_site("cp-regional", tmp_path / "diesel")
    edit(site / "site.toml", "traction_efficiency = 0.80", "traction_efficiency = 0.33")
    edit(site / "site.toml", "length_m = 70.5", "length_m = 0")
    edit(
        site / "site.toml", "[rates]", '[rates]\ncarrier = "diesel"\nprice_per_l = 0.48\nco2e_kg_per_l = 2.7'
    )
    for method, wheel_kwh, delay_s in (
        ("physics", 15.12, 50.8),
        ("closed-form", 0.9 * 14.425 / 0.71 + 9.173, 57.1),
    ):
        result = ranked(["a,A,88000,89000,60,1"], "--method", method, site=site, columns=",trains_per_day")
        litres = wheel_kwh / 0.33 / 10.2
        figures = [result["total"][f"{key}_per_day"] for key in ("litres", "co2e_kg", "money")]
        assert figures == approx([litres, 2.7 * litres, 0.48 * litres + 0.88 * delay_s / 60], rel=0.01)


def test_the_shipped_example_and_its_files(tmp_path):
    assert not [each for each in load_site("cp-regional").warnings if "not used" in each]
    result = metropace("study", "restrictions", "cp-regional", "2009-08-22.csv", "--out", tmp_path)
    assert result.status == 0
    with (tmp_path / "ranking.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    minutes = [float(row["minutes_per_day"]) for row in rows]
    assert len(rows) == 9
    assert minutes == sorted(minutes, reverse=True)
    assert rows[0]["restriction"] in result.out
    # The four that the thesis lists end to end.
    assert "km 77.18 D + km 77.1 D + km 75.35 D + km 83.2 D" in (tmp_path / "groups.csv").read_text()


def test_names_stay_text_in_the_page_and_the_tables(study, tmp_path):
    page = tmp_path / "page.html"
    assert study(["=<b>x,A,88000,89000,60"], "--out", tmp_path, "--report", page).status == 0
    html = page.read_text(encoding="utf-8")
    assert "<b>" not in html
    assert "=&lt;b&gt;x" in html
    assert html.count("<svg") == 3
    assert "'=<b>x" in (tmp_path / "ranking.csv").read_text()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["a,B,88000,89000,60"], (), "list.csv:2: track: unknown track 'B'"),
        (["a,A,88,89000,60"], (), "list.csv:2: start_m: 88 m is off track A"),
        (["a,A,88000,88000,60"], (), "list.csv:2: end_m: must differ"),
        (["a,A,88000,89000,0"], (), "list.csv:2: speed_km_h"),
        (["a,A,88000,89000,60"] * 2, (), "list.csv:3: repeats line 2"),
        ([], (), "the table has no rows"),
        (["a,A,88000,89000,60"], ("--method", "closed-form", "--case", "timetable-kept"), "--case"),
    ],
)
def test_a_bad_request_names_its_cause(study, rows, options, message):
    result = study(rows, *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_the_list_is_never_written_over(study, tmp_path):
    assert study(["a,A,88000,89000,60"], "--report", tmp_path / "list.csv").status == 2
    assert (tmp_path / "list.csv").read_text().startswith(HEADER)


def test_what_the_site_lacks_is_named(study, tmp_path):
    site = copy_site("cp-regional", tmp_path / "bare")
    drop_table(site, "rates")
    assert "needs price_per_kwh" in study(["a,A,88000,89000,60"], "--by", "money", site=site).err
    (site / "gradients.csv").write_text("track,start_m,gradient_percent\nA,88000,8\nA,88300,0\n")
    assert "list.csv: under 'a'" in study(["a,A,88000,89000,10"], site=site).err
    drop_table(site, "service")
    assert "list.csv:2: trains_per_day" in study(["a,A,88000,89000,60"], site=site).err
