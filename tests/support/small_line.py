"""A line of three stations, built in memory, that is planned in a fraction of a second.

Trains run A1, B1, C1 on the track "up", turn at C, run C2, B2, A2 on "down", and turn at A.
"""

import itertools
from dataclasses import replace

import numpy as np

from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.plan import Conditions
from metropace.railway.demand import Demand
from metropace.railway.line import Leg, Line, Stop, StopKind, Track
from metropace.railway.model import Railway
from metropace.railway.network import Network, SectionBreak, Substation, Tie
from metropace.railway.regular_service import Service
from metropace.railway.settings.regulation import Actrem, Full, Limits, Settings
from metropace.railway.stock import Effort, RollingStock

PLACES_M = {"A": 0, "A1": 200, "B1": 1000, "C1": 1600, "C": 1800, "C2": 1600, "B2": 1000, "A2": 200}
ROUTES = {"up": ("A", "A1", "B1", "C1", "C"), "down": ("C", "C2", "B2", "A2", "A")}
SERVICE = Service(routes=("up", "down"), trains=3, start_s=1000.0, end_s=4000.0, margin=0.04)

STOCK = RollingStock(
    mass_kg=200e3,
    length_m=100.0,
    top_speed_m_s=20.0,
    traction=Effort(force_n=200e3, power_w=2.5e6),
    electric_braking=Effort(force_n=200e3, power_w=3e6),
    resistance=(2000.0, 40.0, 6.0),
    braking_m_s2=1.0,
    traction_efficiency=0.9,
    regeneration_efficiency=0.8,
    auxiliary_w=100e3,
)
NETWORK = Network(
    substations=(
        Substation("West", 100.0, ("up", "down"), no_load_v=1600.0, resistance_ohm=0.02),
        Substation("East", 1700.0, ("up", "down"), no_load_v=1600.0, resistance_ohm=0.02),
    ),
    cutback_v=(1750.0, 1850.0),
    ties=(Tie("Middle", "up", 900.0, "down", 900.0),),
    section_breaks=(SectionBreak("up", 100.0),),
)
SETTINGS = Settings(
    limits=Limits(early_departure_s=6),
    actrem=Actrem(population=20, generations=10),
    full=Full(planner_steps=100, max_journey_increase_percent=10),
)


def small_line():
    stops = {}
    for name in PLACES_M:
        if name in ("A", "C"):
            stops[name] = Stop(name, name, StopKind.REVERSAL, dwell_s=60.0, min_dwell_s=20.0)
        else:
            stops[name] = Stop(name, name[0], StopKind.PLATFORM, dwell_s=24.0, min_dwell_s=15.0)
    legs = {
        (start, end): Leg(start, end, track, float(PLACES_M[start]), float(PLACES_M[end]))
        for track, route in ROUTES.items()
        for start, end in itertools.pairwise(route)
    }
    tracks = {name: Track(name, 0.0, 1800.0, resistance_ohm_m=4e-5) for name in ROUTES}
    return Line(tracks, stops, legs, ROUTES)


def small_railway(**changes):
    return replace(Railway(small_line(), STOCK, NETWORK, SETTINGS), **changes)


def small_demand(per_s=0.5):
    """The same rate between every two stations, all day."""
    return Demand(("A", "B", "C"), np.array([0.0, 86_400.0]), per_s * (1 - np.eye(3))[None])


def small_conditions(railway):
    return Conditions(find_circuit(SERVICE.timetable(railway), railway.line, SERVICE.start_s))
