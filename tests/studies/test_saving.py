"""`study saving`: on the simulator against the truth, and on journals with flaws put in."""

import json
import math

import pytest

from metropace.config.site import load_site
from metropace.railway.directives import Directives, PowerLimit, Scope
from metropace.railway.observations import Quality, Quantity
from metropace.railway.settings.regulation import Trial
from metropace.studies.bench.site_copies import edit
from metropace.studies.bench.trials import (
    recorded_cycles,
    trial_case,
    trial_site,
    whole_run_kwh_per_km,
    write_journal,
)
from metropace.studies.reports.saving import findings
from metropace.studies.saving.estimate import estimate
from metropace.studies.saving.periods import Period
from support.cli import metropace

PERIOD_S, SETTLE_S = 600, 240


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A plan with small offsets settles soon, so short periods will do."""
    folder = tmp_path_factory.mktemp("trial") / "site"
    site = trial_site(folder, period_s=PERIOD_S, settle_s=SETTLE_S)
    return site.with_settings(full={"planner_steps": 200}, limits={"max_plan_offset_s": 10})


@pytest.fixture(scope="module")
def trial(site):
    case = trial_case(site, periods=16, trains=8, seed=0)
    cycles, recording = recorded_cycles(case)
    return case, cycles[case.warm_up_s :], recording


def saving(journal, *arguments):
    result = metropace("study", "saving", journal, "--json", *arguments)
    return result.status, json.loads(result.out)


@pytest.mark.slow
def test_the_interval_holds_the_saving_of_two_whole_runs(site, trial, tmp_path):
    case, cycles, recording = trial
    journal = write_journal(tmp_path / "<b>.sqlite", site, cycles[:1000], cycles[1000:])
    status, result = saving(journal, "--report", tmp_path / "saving.html")
    on, off = (whole_run_kwh_per_km(case, energy_aim) for energy_aim in ("on", "off"))

    assert (status, result["pairs"], result["left_out"], result["provisional"]) == (0, 8, {}, False)
    low, high = result["saving_ci_kwh_per_km"]
    assert 0 < low < off - on < high
    least, most = result["saving_ci_percent"]
    assert least < 100 * (1 - on / off) < most
    headway_s = site.service.cycle_s(site.railway) / case.trains  # just one fits after the settling time
    measured = [flow for n, flow in enumerate(recording.flows) if n % PERIOD_S >= PERIOD_S - headway_s]
    plant_kwh = sum(flow.rectifier_w for flow in measured) / 3.6e6
    assert result["on"]["kwh"] + result["off"]["kwh"] == pytest.approx(plant_kwh, rel=0.01)
    plant_km = recording.metres / 1e3 * headway_s / PERIOD_S
    assert result["on"]["train_km"] + result["off"]["train_km"] == pytest.approx(plant_km, rel=0.02)
    page = (tmp_path / "saving.html").read_text(encoding="utf-8")
    assert f"{result['saving_percent']:.1f} %" in page
    assert "<b>" not in page


def meter(quantity, **changes):
    def change(snapshot):
        readings = {name: dict(each) for name, each in snapshot.substations.items()}
        readings["Paulista"][quantity] = readings["Paulista"][quantity]._replace(**changes)
        return snapshot._replace(substations=readings)

    return change


def doubted(snapshot):
    first, *others = snapshot.traffic.trains
    trains = (first._replace(quality=Quality.INVALID), *others)
    return snapshot._replace(traffic=snapshot.traffic._replace(trains=trains))


FLAWS = [
    ("shadow mode", lambda each: each._replace(sending=False)),
    ("takeover", lambda each: each._replace(directives=Directives(taken_over=Scope(trains=("01",))))),
    ("power limit", lambda each: each._replace(directives=Directives(power_limits=(PowerLimit(None, 1e7),)))),
    ("planner failed", lambda each: each._replace(planner_fault="it died")),
    ("tripped substation", meter(Quantity.BREAKER, value=0.0)),
    ("bad or missing meter", meter(Quantity.ENERGY, quality=Quality.INVALID)),
    ("bad or missing meter", meter(Quantity.ENERGY, value=math.nan)),
    ("bad or missing meter", lambda each: each._replace(substations={})),
    ("stale meter", meter(Quantity.ENERGY, age_s=60.0)),
    ("reset or wrapped meter", meter(Quantity.ENERGY, value=0.0)),
    ("gap in the journal", lambda each: None),
    ("train in doubt", doubted),
]


@pytest.mark.slow
@pytest.mark.parametrize(("cause", "change"), FLAWS)
def test_a_flawed_period_is_left_out_and_counted(site, trial, tmp_path, cause, change):
    cycles = [
        cycle._replace(snapshot=change(cycle.snapshot)) if 300 <= second <= 360 else cycle
        for second, cycle in enumerate(trial[1][: 2 * PERIOD_S])
        if second % 10 == 0
    ]
    status, result = saving(write_journal(tmp_path / "j", site, [each for each in cycles if each.snapshot]))
    assert result["left_out"] == {cause: 1, "other half of the pair left out": 1}
    assert (status, result["saving_percent"]) == (1, None)


@pytest.mark.slow
def test_a_total_that_stands_still_under_load_is_stale(site, trial, tmp_path):
    stuck = meter(Quantity.ENERGY, value=5.0)
    cycles = [cycle._replace(snapshot=stuck(cycle.snapshot)) for cycle in trial[1][:PERIOD_S:10]]
    assert saving(write_journal(tmp_path / "j", site, cycles))[1]["left_out"] == {"stale meter": 1}


@pytest.mark.slow
def test_too_few_periods_give_a_message_and_no_number(site, trial, tmp_path):
    journal = write_journal(tmp_path / "j", site, trial[1][: 2 * PERIOD_S : 10])
    status, out, _ = metropace("study", "saving", journal, "--report", tmp_path / "saving.html")
    assert status == 1
    assert "needs 4 sound pairs at different times of day, and the journal has 1" in out
    assert "kWh" not in out
    assert metropace("study", "saving", journal, "--report", journal).status == 2


@pytest.mark.slow
def test_a_journal_with_no_trial_says_how_to_start_one(line4, trial, tmp_path):
    status, _, err = metropace("study", "saving", write_journal(tmp_path / "j", line4, trial[1][:2]))
    assert (status, "[trial]" in err) == (2, True)


def test_a_trial_replays_exactly_across_a_switch(tmp_path):
    folder = tmp_path / "site"
    trial_site(folder, period_s=300, settle_s=120)
    edit(folder / "site.toml", "[trial]", "[full]\nplanner_steps = 50\n\n[trial]")
    site = load_site(folder)
    cycles, _ = recorded_cycles(trial_case(site, periods=0.1, trains=4, seed=0))
    replayed = json.loads(metropace("replay", write_journal(tmp_path / "j", site, cycles), "--json").out)
    assert (replayed["cycles"], replayed["mismatches"]) == (630, 0)


def made_up_day(savings_kwh_per_km):
    numbers = range(2 * len(savings_kwh_per_km))
    periods = [Period(Trial(energy_aim="alternate"), n, 0.0, 0.0, 1e5, [0.0, 90.0]) for n in numbers]
    for period in periods:
        period.energy_j = (20 - period.on * savings_kwh_per_km[period.number // 2]) * 100 * 3.6e6
    return periods


@pytest.mark.parametrize(
    ("days", "savings"), [(1, [1, 2, 3, 4]), (3, [1, 2, 3, 4]), (1, [1, 1, 2, 2, 3, 3, 4, 4])]
)
def test_the_interval_is_students_and_neither_a_repeated_day_nor_a_second_pair_narrows_it(days, savings):
    """Savings of 1, 2, 3 and 4 have a standard error of 0.6455, and t for 3 degrees of freedom is 3.182."""
    result = estimate([period for _ in range(days) for period in made_up_day(savings)])
    assert result["saving_ci_kwh_per_km"] == pytest.approx([2.5 - 2.054, 2.5 + 2.054], abs=1e-3)
    assert result["saving_ci_percent"] == pytest.approx([12.5 - 10.27, 12.5 + 10.27], abs=1e-2)
    assert ("too narrow" in " ".join(findings(result))) == (len(savings) < 8)
    assert (result["on"]["lateness_s"], result["on"]["punctual_percent"]) == (45, 50)


def test_a_drift_through_the_day_does_not_pass_for_a_saving():
    periods = made_up_day([0, 0, 0, 0])
    for period in periods:
        period.energy_j *= 1 + 0.05 * period.number
    assert estimate(periods)["saving_kwh_per_km"] == pytest.approx(0, abs=1e-9)
