"""The ten-platform example of Assis's thesis. Its limits are lost; `data` has assumed ones, and the
gains and runs that an independent implementation computed from them."""

import csv
from pathlib import Path

import pytest

from metropace.control.regulators.fixed_gains import fixed_gains
from metropace.control.regulators.laws import Fallback, Platform, Weights
from metropace.control.regulators.real_time import real_time


def table(name):
    with (Path(__file__).parent / "data" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


SCENARIOS = {row["scenario"]: row for row in table("scenarios")}
LIMITS = {
    row.pop("limit_set"): {key: float(cell) for key, cell in row.items()} for row in table("assumed-limits")
}
ROWS = [{key: float(cell) for key, cell in row.items()} for row in table("platforms")]


def platforms(scenario):
    limits = LIMITS[scenario["limit_set"]]
    load_limits = [row["load_deviation_limit_eq_5_63_pax"] for row in ROWS]
    return [
        Platform(
            dwell_per_headway=(row["c_low_s_per_s"], row["c_high_s_per_s"]),
            max_speed_up_s=limits["control_low_magnitude_s"],
            max_slow_down_s=limits["control_high_s"],
            early_disturbance_s=limits["disturbance_low_magnitude_s"],
            late_disturbance_s=limits["disturbance_high_s"],
            deviation_limit_s=limits["deviation_limit_s"],
            headway_limit_s=limits["headway_deviation_limit_s"],
            margin_s=limits["margin_when_used_s"] * (scenario["margin_used"] == "yes"),
            load_per_headway=(row["theta_low_pax_per_s"], row["theta_high_pax_per_s"]),
            load_limit=load_limits[index],
            previous_deviation_limit_s=None if index else 0.0,
            previous_load_limit=load_limits[index - 1] if index else 0.0,
        )
        for index, row in enumerate(ROWS)
    ]


def weights(scenario, platform):
    sheds_load = "switched" in scenario["scenario"] and platform.load_per_headway[1] <= 0
    deviation, headway, control, load = (float(scenario[f"{name}_weight"] or 1) for name in "zpqr")
    return Weights(
        deviation, headway, control, 0 if sheds_load else load, float(scenario["lambda_max"] or 0.9)
    )


@pytest.mark.parametrize("name", [name for name, row in SCENARIOS.items() if row["law"] != "RT"])
def test_fixed_gains(name):
    expected = [row for row in table("computed-gains") if row["scenario"] == name]
    for platform, row in zip(platforms(SCENARIOS[name]), expected, strict=True):
        gains = fixed_gains(platform, weights(SCENARIOS[name], platform))
        wanted = [float(row[key]) for key in ("own_gain_a_s_per_s", "leader_gain_b_s_per_s", "objective_s")]
        assert list(gains) == pytest.approx([*wanted, 0], abs=1e-3)


@pytest.mark.parametrize("name", SCENARIOS)
def test_noise_free_run(name):
    """Each step is one headway: every train moves on by one platform."""
    scenario, line = SCENARIOS[name], platforms(SCENARIOS[name])
    delays, loads = [row["initial_deviation_s"] for row in ROWS], [0.0] * 10
    expected = [row for row in table("computed-runs") if row["scenario"] == name]
    for step, row in enumerate(expected):
        controls, new_delays, new_loads = [], [], []
        for index, platform in enumerate(line):
            own, load = (delays[index - 1], loads[index - 1]) if index else (0.0, 0.0)
            leader, weighed = delays[index], weights(scenario, platform)
            if scenario["law"] == "RT":
                control = real_time(platform, weighed, own, leader, load).seconds
            else:
                control = fixed_gains(platform, weighed).correction_s(platform, own, leader)
            growth = sum(platform.dwell_per_headway) / 2
            upset = (platform.late_disturbance_s - platform.early_disturbance_s) / 2 - platform.margin_s
            controls.append(control)
            new_delays.append((own - growth * leader + control + upset) / (1 - growth))
            new_loads.append(load + sum(platform.load_per_headway) / 2 * (new_delays[-1] - leader))
        assert delays[step] == pytest.approx(float(row["deviation_train_j_s"]), abs=1e-3)
        assert new_loads[step] == pytest.approx(float(row["load_deviation_next_train_pax"]), abs=0.01)
        if step < 9:
            assert controls[step + 1] == pytest.approx(
                float(expected[step + 1]["control_train_j_s"]), abs=1e-3
            )
        delays, loads = new_delays, new_loads
    assert len(expected) == 10


@pytest.mark.parametrize(
    ("own_s", "leader_s", "control_weight", "contraction", "seconds", "cost"),
    [
        (30, -30, 0.2, 0.9, -36.00, 94.858),
        (30, -30, 5, 0.3, -29.19, 423.948),
        (30, -30, 5, 0.9, -14.97, 349.382),
        (0, 20, 0.2, 0.9, 4.20, 58.902),
    ],
)
def test_single_real_time_decisions(own_s, leader_s, control_weight, contraction, seconds, cost):
    platform = platforms(SCENARIOS["rt_high_09"])[1]
    correction = real_time(platform, Weights(1, 1, control_weight, 0.01, contraction), own_s, leader_s)
    assert correction == (pytest.approx(seconds, abs=1e-3), pytest.approx(cost, abs=1e-3), Fallback.NONE)


@pytest.mark.parametrize(
    ("own_s", "fallback"),
    [(120, Fallback.LIMITS_DROPPED), (150, Fallback.SATURATED), (200, Fallback.DIVERGING)],
)
def test_a_large_delay_is_flagged_and_gets_all_the_control(own_s, fallback):
    # With 36 s of control and 0.21 s/s of dwell growth, the delay can contract by 0.9 up to
    # 36 / (1 − 0.9 × 0.79) = 124.6 s, and at all up to 36 / 0.21 = 171.4 s.
    platform = platforms(SCENARIOS["rt_high_09"])[1]
    correction = real_time(platform, Weights(1, 1, 0.2, 0.01, 0.9), own_s, 0)
    assert (correction.seconds, correction.fallback) == (pytest.approx(-36), fallback)
