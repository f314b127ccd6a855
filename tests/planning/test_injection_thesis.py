"""Berardinelli's printed plans (Tables 3.2, 3.7, 3.8 and 4.4 to 4.20), and the exact assignment."""

import csv
import itertools
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metropace.config.files.text import clock_seconds
from metropace.config.site import load_site
from metropace.planning.injection.carousel import Junction, Marker, carousel
from metropace.planning.injection.plan import NoInjectionPlan
from metropace.planning.injection.targets import berardinelli, exact
from metropace.railway.stabling import Entry, Pool, Stabling, Target

SIX = 6 * 3600
TOY_ENTRIES = {"patio1": 0, "patio2": 495, "siding": 935}
ALL_STOCK = {"PRC": 2, "PAS": 5, "ECE": 1, "ESM": 1}


def rows(name):
    with (Path(__file__).parent / "data/berardinelli" / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def own_pools(**stocks):
    pools = {name: Pool(stock=stock) for name, stock in stocks.items()}
    return Stabling(pools, {name: Entry(name, name, "line", 30) for name in stocks})


def assert_printed(plan, scenario, period_s, mean_s, deviation_s):
    printed = {row["train"]: row for row in rows("plans.csv") if row["scenario"] == scenario}
    assert {move.train: move.way for move in plan.injections} == {k: v["entry"] for k, v in printed.items()}
    for move in plan.injections:
        assert move.time_s == pytest.approx(clock_seconds(printed[move.train]["time_hms"]), abs=2)
    assert plan.period_s == period_s
    assert (plan.mean_gap_s, plan.gap_deviation_s) == pytest.approx((mean_s, deviation_s), abs=1)


@pytest.fixture(scope="module")
def toy():
    markers = [Marker(row["marker"], int(row["from_patio1_s"])) for row in rows("toy_markers.csv")[1:]]
    return carousel(markers, [Junction(*each) for each in TOY_ENTRIES.items()], 1920, 8)


@pytest.fixture(scope="module")
def brasilia():
    stabling = load_site("brasilia").stabling

    def case(name, stocks):
        day = stabling.days[name]
        return day.targets, stabling.stocked({**day.stocks, **stocks}), day.start_s

    return case


def test_the_toy_lines_targets_zones_and_running_times(toy):
    assert list(toy) == [
        Target(
            row["target_of_train"],
            row["marker"],
            int(row["zone"]),
            {entry: int(row[f"from_{entry}_s"]) for entry in TOY_ENTRIES},
        )
        for row in rows("toy_markers.csv")
        if row["target_of_train"]
    ]


@pytest.mark.parametrize(
    ("scenario", "siding", "printed"), [("hyp_a", 2, (740, 106, 85)), ("hyp_b", 0, (1180, 169, 101))]
)
def test_the_toy_lines_plans(toy, scenario, siding, printed):
    plan = berardinelli(toy, own_pools(patio1=None, patio2=None, siding=siding), SIX)
    assert_printed(plan, scenario, *printed)


@pytest.mark.parametrize(
    ("scenario", "day", "stocks", "printed", "least"),
    [
        ("1", "weekday", {"PAS": 11}, (1652, 72, 88), (1730, 15270)),  # the print takes 11 from a stock of 5
        ("2", "saturday", {}, (1973, 141, 139), (2203, 15645)),
        ("2a", "saturday", ALL_STOCK, (1187, 85, 94), (1387, 10698)),
        ("3", "sunday", {}, (1869, 267, 180), (2150, 8512)),
        ("3a", "sunday", ALL_STOCK, (1005, 144, 105), (1129, 4933)),
    ],
)
def test_brasilias_plans_are_as_printed_and_optimal(brasilia, scenario, day, stocks, printed, least):
    greedy, best = (method(*brasilia(day, stocks)) for method in (berardinelli, exact))
    assert_printed(greedy, scenario, *printed)
    assert (greedy.lead_s, greedy.empty_running_s) == (best.lead_s, best.empty_running_s) == least


def test_the_weekday_with_the_stated_stock(brasilia):
    plan, best = (method(*brasilia("weekday", {})) for method in (berardinelli, exact))
    assert (plan.injections[0].time_s, plan.period_s) == (clock_seconds("05:26:08"), 1949)
    assert (plan.mean_gap_s, plan.gap_deviation_s) == pytest.approx((84.7, 60.9), abs=0.05)
    assert {move.train for move in plan.injections if move.way == "TF-1"} >= {
        "1",
        "2",
        "21",
        "22",
        "23",
        "24",
    }
    assert (plan.lead_s, plan.empty_running_s) == (best.lead_s, best.empty_running_s) == (2032, 20526)


def test_free_stabling_on_weekdays(brasilia):
    targets, stabling, opening_s = brasilia("weekday", {})
    plan = exact(targets, stabling.freed(), opening_s)
    assert (plan.lead_s, plan.empty_running_s, plan.period_s) == (1156, 13228, 1078)
    overnight = {pool: plan.overnight(pool) for pool in stabling.pools}
    assert overnight == {"PRC": 2, "PAS": 11, "ECE": 3, "ESM": 1, "PAC": 7}


def test_the_greedy_rule_is_not_always_optimal(toy):
    stabling = own_pools(patio1=1, patio2=None, siding=2)
    assert [method(toy, stabling, SIX).lead_s for method in (berardinelli, exact)] == [1495, 1055]


def test_one_entry_sends_a_train_in_30_s_and_the_control_room_one_in_10_s():
    running_s = [{"a": 100}, {"a": 95}, {"b": 90}, {"a": 5}]
    targets = [Target(str(number), "", 1, each) for number, each in enumerate(running_s)]
    plan = berardinelli(targets, own_pools(a=None, b=None), 1000)
    assert [(move.time_s, move.shift_s) for move in plan.injections] == [
        (900, 0),
        (930, 25),
        (940, 30),
        (995, 0),
    ]


@pytest.mark.parametrize("method", [berardinelli, exact])
def test_too_few_trains_are_refused(toy, method):
    with pytest.raises(NoInjectionPlan, match="needs 8 trains at once, and the pools hold 7"):
        method(toy, own_pools(patio1=1, patio2=4, siding=2), SIX)


@settings(max_examples=20)
@given(st.lists(st.tuples(*[st.integers(1, 60)] * 3), min_size=1, max_size=5), st.integers(0, 2))
def test_the_exact_assignment_is_the_best_of_all(times_s, stock):
    stocks = {"a": stock, "b": 2, "c": 3}
    targets = [Target(str(n), "", 1, dict(zip(stocks, each, strict=True))) for n, each in enumerate(times_s)]
    every = (
        [target.running_s[entry] for target, entry in zip(targets, choice, strict=True)]
        for choice in itertools.product(stocks, repeat=len(targets))
        if Counter(choice) <= Counter(stocks)
    )
    plan = exact(targets, own_pools(**stocks), SIX)
    assert (plan.lead_s, plan.empty_running_s) == min((max(each), sum(each)) for each in every)
