"""The closed forms against the thesis's linear programmes, written out in full and solved by HiGHS."""

import itertools

import highspy
import numpy as np
import pytest

from metropace.control.regulators.fixed_gains import fixed_gains
from metropace.control.regulators.laws import Fallback, Platform, Weights
from metropace.control.regulators.real_time import real_time

PROBLEMS = 400


def random_problem(seed):
    draw = np.random.default_rng(seed).uniform
    growth, loading, limit_s = draw(0, 0.3), draw(-20, 20), draw(20, 80)
    platform = Platform(
        dwell_per_headway=(growth * draw(0.5, 1), growth),
        max_speed_up_s=draw(10, 60),
        max_slow_down_s=draw(10, 60),
        early_disturbance_s=draw(0, 6),
        late_disturbance_s=draw(0, 6),
        deviation_limit_s=limit_s,
        headway_limit_s=limit_s * draw(1.2, 2.5),
        margin_s=draw(0, 4),
        load_per_headway=(loading, loading + draw(0, 3)),
        load_limit=draw(300, 3000),
        previous_deviation_limit_s=limit_s * draw(0.6, 1.1),
        previous_load_limit=draw(0, 2000),
    )
    weights = Weights(1, draw(0, 3), 10 ** draw(-1, 1), 10 ** draw(-3, 0), draw(0.1, 0.95))
    return platform, weights, (draw(-50, 50), draw(-50, 50), draw(-400, 400))


def solver():
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    return model


def optimum(model, objective):
    model.minimize(objective)
    return model.getObjectiveValue() if model.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def fixed_gain_optimum(p, w):
    model = solver()
    own, leader = model.addVariable(-1, 0), model.addVariable(0, 1)
    deviation, headway, control = (model.addVariable(0, 1) for _ in range(3))
    load = model.addVariable(0)
    limit, previous = p.deviation_limit_s, p.previous_deviation_limit_s
    upsets = (p.late_disturbance_s - p.margin_s, p.early_disturbance_s + p.margin_s)
    for growth, loading, upset, sign in itertools.product(
        p.dwell_per_headway, p.load_per_headway, upsets, (1, -1)
    ):
        carried = (own + 1) * previous + upset
        gap = limit - leader * limit + carried
        model.addConstr((leader - growth) * sign * limit + carried <= (1 - growth) * limit * deviation)
        model.addConstr(gap <= (1 - growth) * p.headway_limit_s * headway)
        model.addConstr(
            gap * abs(loading) + (1 - growth) * p.previous_load_limit <= (1 - growth) * p.load_limit * load
        )
    for most in (p.max_speed_up_s, p.max_slow_down_s):
        model.addConstr(leader * limit - own * previous <= most * control)
    cost = limit * deviation + w.headway * p.headway_limit_s * headway + w.load * p.load_limit * load
    return optimum(model, cost + w.control * (p.max_speed_up_s + p.max_slow_down_s) / 2 * control)


def real_time_optimum(p, w, own_s, leader_s, passengers):
    model = solver()
    gain, contraction = model.addVariable(-highspy.kHighsInf), model.addVariable(0, w.max_contraction)
    deviation, headway, control, load = (model.addVariable(0, 1) for _ in range(4))
    high, upsets = p.dwell_per_headway[1], (-p.early_disturbance_s, p.late_disturbance_s)
    for growth, loading, upset, sign in itertools.product(
        p.dwell_per_headway, p.load_per_headway, upsets, (1, -1)
    ):
        delay = ((gain + 1) * own_s + (high - growth) * leader_s - p.margin_s + upset) * (1 / (1 - growth))
        model.addConstr(delay * sign <= p.deviation_limit_s * deviation)
        model.addConstr((delay - leader_s) * sign <= p.headway_limit_s * headway)
        model.addConstr(((delay - leader_s) * loading + passengers) * sign <= p.load_limit * load)
        model.addConstr((gain + 1) * (sign / (1 - growth)) <= contraction)
    model.addConstr(gain * own_s + high * leader_s <= p.max_slow_down_s * control)
    model.addConstr(gain * own_s + high * leader_s >= -p.max_speed_up_s * control)
    cost = contraction + w.control * (p.max_speed_up_s + p.max_slow_down_s) * control
    cost += 2 * (w.deviation * p.deviation_limit_s * deviation + w.headway * p.headway_limit_s * headway)
    best = optimum(model, cost + 2 * w.load * p.load_limit * load)
    return best, model.val(gain) * own_s + high * leader_s


def test_fixed_gains():
    feasible = 0
    for seed in range(PROBLEMS):
        platform, weights, _ = random_problem(seed)
        gains, best = fixed_gains(platform, weights), fixed_gain_optimum(platform, weights)
        assert (gains.shortfall_s == 0) == (best is not None), seed
        if best is not None:
            feasible += 1
            assert gains.cost == pytest.approx(best, rel=1e-7), seed
    assert 0.3 * PROBLEMS < feasible < 0.9 * PROBLEMS


def test_real_time():
    feasible = 0
    for seed in range(PROBLEMS):
        platform, weights, state = random_problem(seed)
        correction, (best, seconds) = (
            real_time(platform, weights, *state),
            real_time_optimum(platform, weights, *state),
        )
        assert (correction.fallback is Fallback.NONE) == (best is not None), seed
        assert -platform.max_speed_up_s - 1e-6 <= correction.seconds <= platform.max_slow_down_s + 1e-6
        if best is not None:
            feasible += 1
            assert (correction.cost, correction.seconds) == pytest.approx((best, seconds), abs=1e-5), seed
    assert 0.3 * PROBLEMS < feasible < 0.9 * PROBLEMS
