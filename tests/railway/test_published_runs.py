"""Runs against figures that others worked out."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.polynomial import Polynomial

from metropace.railway.own_levels import SpeedProfile
from metropace.railway.physics.listed_runs import fit_profile
from metropace.railway.physics.runs import coasting_run, flat_out
from metropace.railway.stock import Effort, RollingStock

from .legs import KWH, course_of

G = 9.80665


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


LINE4 = table(Path(__file__).parent / "data/line4-flat-out-runs.csv")
UTE_2240 = table(Path(__file__).parent / "data/ute2240-traction.csv")  # Mendes (2009), table 3.3


@pytest.mark.parametrize("row", LINE4, ids=lambda row: f"{row['from_m']}-{row['to_m']}")
def test_line4_flat_out(line4, row):
    ends = (float(row["from_m"]), float(row["to_m"]))
    (course,) = (each for each in line4.railway.courses.values() if (each.leg.from_m, each.leg.to_m) == ends)
    run = flat_out(course)
    assert run.run_s == pytest.approx(float(row["run_s"]), abs=1.5)
    assert run.drawn_j / KWH == pytest.approx(float(row["drawn_kwh"]), rel=0.03)
    assert run.regenerated_j / KWH == pytest.approx(float(row["regenerated_kwh"]), rel=0.03)


def test_the_ms_eetc_optimum(public_data):
    track = json.loads(public_data("track-train/ttobench/tracks/00_var_speed_limit_100.json").read_text())
    published = table(public_data("track-train/ms-eetc-optimum/00_var_speed_limit_100_GPOPSI.csv"))
    effort = Effort(213_900, 3_129_277)
    stock = RollingStock(
        *(391_000, 0, 140 / 3.6, effort, effort, (5854, 74.16, 12.96)),
        friction_braking_n=0,
        rotating_allowance=0.06,
        traction_efficiency=0.73,
        regeneration_efficiency=0.73,
    )
    limits = tuple((start_m, km_h / 3.6) for start_m, km_h in track["speed limits"]["values"])
    course = course_of(stock, 48_531, speed_limits_m_s=limits)
    course = replace(course, limit_m_s=np.array([1, *course.limit_m_s[1:-1], 1]))

    run = coasting_run(course, 1541)

    assert run.run_s == pytest.approx(1541, abs=0.2)
    assert run.net_j / KWH == pytest.approx(440.14, rel=0.005)
    at_m, speeds = ([float(row[name]) for row in published] for name in ("Position [m]", "Velocity [m/s]"))
    assert np.sqrt(np.interp(at_m, course.distance_m, run.speed_m_s**2)) == pytest.approx(speeds, abs=0.5)

    # Listed as a level's profile, the published run costs what its authors say.
    places_m, first = np.unique(at_m, return_index=True)
    profile = SpeedProfile(distance_m=places_m[1:-1], speed_m_s=np.array(speeds)[first][1:-1])
    listed = fit_profile(course, profile, 1541)
    assert (listed.run.run_s, listed.unscaled_s) == pytest.approx((1541, 1541), abs=2)
    assert listed.run.net_j / KWH == pytest.approx(440.14, rel=0.005)


def trainruns_stock(document):
    """As TrainRuns.jl takes it: fully loaded, with Wende's and Sauthoff's resistance in a head wind."""
    by_id = {vehicle["id"]: vehicle for vehicle in document["vehicles"]}
    vehicles = unit, *cars = [by_id[name] for name in document["trains"][0]["formation"]]
    speed, air = Polynomial([0, 3.6 / 100]), Polynomial([15 / 100, 3.6 / 100]) ** 2

    def loaded_t(vehicle):
        return vehicle["mass"] + vehicle.get("load_limit", 0)

    # Tonnes times parts per thousand make kilograms of force.
    kgf = unit["base_resistance"] * unit["mass_traction"] + unit["air_resistance"] * unit["mass"] * air
    kgf += unit.get("rolling_resistance", 0) * (unit["mass"] - unit["mass_traction"])
    for car in cars:
        kgf += loaded_t(car) * (
            car["base_resistance"] + car["rolling_resistance"] * speed + car["air_resistance"] * air
        )
    rotating = [each["rotation_mass"] - 1 for each in vehicles]
    return RollingStock(
        mass_kg=1000 * sum(map(loaded_t, vehicles)),
        length_m=sum(each["length"] for each in vehicles),
        top_speed_m_s=min(each["speed_limit"] for each in vehicles) / 3.6,
        traction=Effort(table=tuple((km_h / 3.6, force_n) for km_h, force_n in unit["tractive_effort"])),
        electric_braking=Effort(0),
        resistance=tuple(G * kgf.coef),
        braking_m_s2=-unit.get("a_braking", -0.375),
        rotating_allowance=np.average(rotating, weights=[each["mass"] for each in vehicles]),
    )


@pytest.mark.parametrize("path", ["const", "slope", "speed"])
@pytest.mark.parametrize("train", ["local", "longdistance"])
def test_trainruns_least_times(public_data, train, path):
    folder = public_data("track-train/trainruns")
    stock = trainruns_stock(yaml.safe_load((folder / f"trains/{train}.yaml").read_bytes()))
    (document,) = yaml.safe_load((folder / f"paths/{path}.yaml").read_bytes())["paths"]
    sections = document["characteristic_sections"]
    course = course_of(
        stock,
        sections[-1][0],
        speed_limits_m_s=tuple((start_m, km_h / 3.6) for start_m, km_h, _ in sections),
        gradients=tuple((start_m, permille / 1000) for start_m, _, permille in sections),
    )
    (expected,) = table(folder / f"expected/default/{train}_{path}.csv")
    assert flat_out(course).run_s == pytest.approx(float(expected["t"]), rel=0.01)


def test_ute_2240_accelerates_as_printed():
    speeds, forces_kgf, times_s, distances_m = (
        np.array([float(row[name]) for row in UTE_2240])
        for name in ("speed_kmh", "tractive_effort_kgf", "time_s", "distance_m")
    )
    stock = RollingStock(
        mass_kg=165_600,
        length_m=0,
        top_speed_m_s=121 / 3.6,
        traction=Effort(table=tuple(zip(speeds / 3.6, forces_kgf * 9.8, strict=True))),
        electric_braking=Effort(0),
        resistance=tuple(165.6 * 9.8 * np.array([1.27, 0.01 * 3.6, 0.00033 * 3.6**2])),
        acceleration_m_s2=0.6,
        braking_m_s2=0.77,
        rotating_allowance=0.06,
    )
    run = flat_out(course_of(stock, 5000))
    rising = slice(run.speed_m_s.argmax())
    speed = run.speed_m_s[rising]
    assert np.interp(speeds / 3.6, speed, run.time_s[rising]) == pytest.approx(times_s, rel=0.005, abs=0.02)
    reached_m = np.interp((speeds / 3.6) ** 2, speed**2, run.course.distance_m[rising])
    assert reached_m == pytest.approx(distances_m, rel=0.005, abs=0.1)
