"""What `study runs --out` writes."""

import csv
import json
import re
import subprocess
import sys
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from metropace.railway.physics.runs import coasting_run, flat_out
from metropace.studies.level_tables import phases

from .legs import random_course


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs")
    command = [sys.executable, "-c", "from metropace.cli import main; main()"]
    arguments = ["study", "runs", "sao-paulo-line4", "--json", "--out", out]
    done = subprocess.run([*command, *arguments], capture_output=True, check=True)
    return out, json.loads(done.stdout)["legs"]


def by_level(path):
    rows = defaultdict(list)
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            rows[row["from_stop"], row["level"]].append(row)
    return rows


def test_each_leg_has_the_sites_levels_and_each_saves_energy(study):
    _, legs = study
    assert len(legs) == 24
    for leg in legs:
        times_s = np.array([level["run_s"] for level in leg["levels"]])
        assert times_s == pytest.approx(times_s[0] * np.array([1, 1.02, 1.04, 1.08, 1.13]), abs=0.2)
        assert np.all(np.diff([level["drawn_kwh"] - level["regenerated_kwh"] for level in leg["levels"]]) < 0)


def test_phases_and_profiles_add_up_to_the_levels(study):
    levels, driving, profiles = (
        by_level(study[0] / f"{name}.csv") for name in ("levels", "phases", "profiles")
    )
    assert len(levels) == 120
    for key, (level,) in levels.items():
        steps = driving[key]
        assert (steps[0]["mode"], steps[-1]["mode"]) == ("power", "brake")
        assert (steps[0]["from_m"], steps[-1]["to_m"]) == (level["from_m"], level["to_m"])
        assert all(before["to_m"] == after["from_m"] for before, after in pairwise(steps))
        assert len(steps) <= 10
        time_s, power_kw = (
            np.array([float(row[name]) for row in profiles[key]]) for name in ("time_s", "power_kw")
        )
        assert time_s[-1] == pytest.approx(float(level["run_s"]), abs=0.01)
        net_kwh = float(level["drawn_kwh"]) - float(level["regenerated_kwh"])
        assert np.diff(time_s) @ power_kw[:-1] / 3600 == pytest.approx(net_kwh, abs=0.1)


def test_the_page_plots_speed_and_power_for_every_leg(study):
    page = (study[0] / "runs.html").read_text(encoding="utf-8")
    assert re.findall(r'aria-label="([^"]+)"', page) == ["Speed, km/h", "Power, kW"] * 24
    assert page.count("<polyline") == 24 * 11
    assert "nan" not in "".join(re.findall(r'points="([^"]+)"', page))


def test_time_that_would_save_nothing_shows_as_a_wait():
    course, _ = random_course(21)
    run = coasting_run(course, 3 * flat_out(course).run_s)
    assert next(phases(run)) == ("wait", 0, 1)
