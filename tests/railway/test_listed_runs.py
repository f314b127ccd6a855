"""A train's log, listed as a profile, should cost what the run that it was taken from did."""

import numpy as np
import pytest

from metropace.railway.own_levels import SpeedProfile
from metropace.railway.physics.listed_runs import fit_profile
from metropace.railway.physics.runs import coasting_run, flat_out


@pytest.mark.parametrize("noise_km_h", [0.0, 0.5])
def test_a_log_in_whole_km_h_gives_the_time_and_the_energy_of_the_run(line4, noise_km_h):
    chance = np.random.default_rng(0)
    true_j = fitted_j = 0.0
    for course in line4.railway.courses.values():
        run = coasting_run(course, 1.08 * flat_out(course).run_s)
        log = run.at(np.arange(1, run.run_s - 1))
        speed_km_h = np.round(3.6 * log.speed_m_s + chance.normal(0, noise_km_h, len(log.speed_m_s)))
        fitted = fit_profile(course, SpeedProfile(log.distance_m, speed_km_h / 3.6), run.run_s).run
        assert fitted.run_s == pytest.approx(run.run_s, abs=0.01)
        true_j += run.drawn_j
        fitted_j += fitted.drawn_j
    assert fitted_j == pytest.approx(true_j, rel=0.05)  # unsmoothed, the two logs cost 14 and 28 % more
