"""The energy aim, switched by period."""

import itertools

import pytest
from pydantic import ValidationError

from metropace.config.scenario import PowerLimit
from metropace.control.energy.trial import is_on, plan_share
from metropace.railway.settings.regulation import Trial
from support.studies import keeping_commands, simulate


def test_every_pair_is_balanced_and_the_seed_chooses_the_order():
    orders = [[is_on(Trial(energy_aim="alternate", seed=seed), n) for n in range(80)] for seed in (0, 1)]
    assert orders[0] != orders[1]
    for order in orders:
        blocks = {tuple(order[n : n + 4]) for n in range(0, 80, 4)}
        assert blocks == {(True, False, False, True), (False, True, True, False)}


def test_a_plan_blends_without_a_jump_and_within_the_settling_time():
    trial = Trial(energy_aim="alternate", period_s=600, settle_s=200)
    shares = [plan_share(trial, time_s) for time_s in range(12 * 600)]
    assert max(abs(a - b) for a, b in itertools.pairwise(shares)) == pytest.approx(1 / 150)
    assert all(share == is_on(trial, n // 600) for n, share in enumerate(shares) if n % 600 >= 150)


def test_the_settling_time_must_leave_something_to_measure():
    with pytest.raises(ValidationError, match="more than settle_s"):
        Trial(period_s=900)


def commands(site, controller, **case):
    sent = []
    simulate(site, controller, wrap=keeping_commands(sent), trains=12, warm_up_s=0, duration_s=300, **case)
    return sent


@pytest.fixture(scope="module")
def off(line4):
    return line4.with_settings(full={"planner_steps": 50}, trial={"energy_aim": "off"})


def test_with_the_aim_off_it_sends_what_the_real_time_law_sends(off):
    assert commands(off, "full-ceiling") == commands(off, "rt") != []


def test_a_power_limit_outranks_the_trial(off):
    limit = PowerLimit(kind="power-limit", at_s=0, limit_kw=14_000)
    assert any(each.reason.startswith("held") for each in commands(off, "full", events=[limit]))
