"""Trains and legs for the tests of runs."""

import math

import numpy as np

from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import Leg, Track
from metropace.railway.physics.course import build_course
from metropace.railway.physics.runs import flat_out
from metropace.railway.stock import Effort, RollingStock

KWH = 3.6e6


def course_of(stock, length_m, passengers=0.0, **profile):
    return build_course(
        Leg("A", "B", "1", 0.0, length_m, passengers), Track("1", 0.0, length_m, **profile), stock
    )


def random_course(seed):
    """One that the train can run."""
    rng = np.random.default_rng(seed)
    while True:
        course, track = _draw(rng)
        try:
            flat_out(course)
        except ImpossibleRun:
            continue
        return course, track


def _draw(rng):
    length_m = float(np.exp(rng.uniform(math.log(150), math.log(5000))))
    stock = _stock(rng)

    def steps(most, low, high):
        starts = [-500.0, *sorted(rng.uniform(-100, length_m + 100, rng.integers(most)))]
        return tuple((float(start), rng.uniform(low, high)) for start in starts)

    steepest = rng.choice([0.005, 0.03, 0.06])
    profile = steps(10, -steepest, steepest), steps(4, 150, 5000), steps(6, 4, 35)
    ends = (0.0, length_m) if rng.random() < 0.5 else (length_m, 0.0)
    track = Track("1", -500.0, length_m + 500, *profile)
    return build_course(Leg("A", "B", "1", *ends, rng.choice([0, 1500])), track, stock), track


def _stock(rng):
    mass_kg, top_m_s = rng.uniform(60e3, 400e3), rng.uniform(15, 35)

    def effort():
        force_n, base_m_s = mass_kg * rng.uniform(0.6, 1.4), rng.uniform(6, 18)
        if rng.random() < 0.7:
            return Effort(force_n, force_n * base_m_s)
        speeds = np.linspace(0, top_m_s, 8)
        forces = force_n * np.minimum(1, base_m_s / np.maximum(speeds, 1)) * rng.uniform(0.9, 1, 8)
        return Effort(table=tuple(zip(speeds, forces, strict=True)))

    brakes = rng.choice(["both", "both", "electric", "friction"])
    return RollingStock(
        mass_kg=mass_kg,
        length_m=rng.choice([0, 60, 180]),
        top_speed_m_s=top_m_s,
        traction=effort(),
        electric_braking=Effort(0.0) if brakes == "friction" else effort(),
        resistance=tuple(mass_kg * rng.uniform(0.5, 2, 3) * (0.012, 2e-4, 3e-5)),
        acceleration_m_s2=rng.choice([0.8, 1.2, math.inf]),
        braking_m_s2=rng.uniform(0.5, 1.3),
        friction_braking_n=0.0 if brakes == "electric" else rng.choice([0.6 * mass_kg, math.inf]),
        rotating_allowance=rng.uniform(0, 0.12),
        curve_resistance_m=0.7,
        traction_efficiency=rng.uniform(0.7, 0.95),
        regeneration_efficiency=rng.choice([0.0, 0.5, 0.9]),
        min_regeneration_m_s=rng.choice([0.0, 0.0, 1.4, 4.0]),
    )
