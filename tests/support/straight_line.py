"""A straight line whose runs, powers and margins can be worked out by hand.

Platforms S0 to S5 lie 800 m apart. A train of 200 t starts and stops at 1 m/s² with no resistance, so at a
top speed v a leg takes 800 / v + v seconds. It gets half of its kinetic energy back.

    level 0    20 m/s    60 s    draws 40.0 MJ    nets 20.0 MJ
    level 1    16 m/s    66 s    draws 25.6 MJ    nets 12.8 MJ

The timetable gives each run 66 s and each dwell 24 s, so a train leaves a stop every 90 s. The least dwell is
15 s and passengers add 3 s, so a late train can make up 90 − 60 − 18 = 12 s from one departure to the next.
Trains follow each other at 150 s. Each is 170 m long and keeps 30 m clear, so the next one can stop at a
platform 20 + 20 = 40 s after it has started.
"""

import itertools

from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.railway.line import Leg, Line, Stop, StopKind, Track
from metropace.railway.model import Railway
from metropace.railway.network import Network, Substation
from metropace.railway.observations import Quality, Quantity, Reading, Traffic, TrainReport
from metropace.railway.settings.regulation import Settings
from metropace.railway.stock import Effort, RollingStock
from metropace.railway.timetable import Call, Timetable, Trip

STOPS = ("S0", "S1", "S2", "S3", "S4", "S5")
LEG_M = 800.0
LENGTH_M = 4000.0
VOLTS = 2000.0
SUBSTATION_OHM = 0.02
TRACK_OHM_M = 1e-5
AUXILIARY_W = 100e3

STOCK = RollingStock(
    mass_kg=200e3,
    length_m=170.0,
    top_speed_m_s=20.0,
    traction=Effort(force_n=200e3),
    electric_braking=Effort(force_n=200e3),
    resistance=(0.0, 0.0, 0.0),
    acceleration_m_s2=1.0,
    braking_m_s2=1.0,
    regeneration_efficiency=0.5,
    auxiliary_w=AUXILIARY_W,
)
NETWORK = Network(
    substations=(
        Substation("West", 0.0, ("1",), no_load_v=VOLTS, resistance_ohm=SUBSTATION_OHM),
        Substation("East", LENGTH_M, ("1",), no_load_v=VOLTS, resistance_ohm=SUBSTATION_OHM),
    ),
    cutback_v=(2300.0, 2400.0),
)


def straight_railway(network=NETWORK, two_berths=(), **tables):
    """Build it with some settings changed, as in `straight_railway(full={"aim": "headway"})`."""
    stops = {
        name: Stop(
            id=name,
            station=f"Station {number}",
            kind=StopKind.PLATFORM,
            dwell_s=24.0,
            min_dwell_s=15.0,
            berths=2 if name in two_berths else 1,
        )
        for number, name in enumerate(STOPS)
    }
    legs = {
        (start, end): Leg(start, end, "1", from_m=LEG_M * number, to_m=LEG_M * (number + 1))
        for number, (start, end) in enumerate(itertools.pairwise(STOPS))
    }
    tracks = {"1": Track("1", 0.0, LENGTH_M, resistance_ohm_m=TRACK_OHM_M)}
    usual = {"levels": {"margins_percent": (0, 10)}, "regulation": {"max_dwell_per_headway": 0.0}}
    return Railway(Line(tracks, stops, legs, {"east": STOPS}), STOCK, network, Settings(**usual | tables))


def timetable(stops=STOPS, **first_departures_s):
    """Give each named train one trip, which leaves S0 at its time."""
    trips = []
    for train, first_s in first_departures_s.items():
        calls = tuple(
            Call(stop=stop, arrival_s=first_s + 90 * number - 24, departure_s=first_s + 90 * number)
            for number, stop in enumerate(stops)
        )
        trips.append(Trip(id=train, route="east", train=train, calls=calls))
    return Timetable(tuple(trips))


def standing(train, stop, arrival_s, ready=True, left_s=None):
    """Report a train at the stop with this number. `left_s` is when it left the one before."""
    return TrainReport(
        train=train,
        trip=train,
        stop=STOPS[stop],
        at_stop=True,
        ready=ready,
        track="1",
        position_m=LEG_M * stop,
        speed_m_s=0.0,
        arrival_s=arrival_s,
        departure_s=left_s,
        time_s=0.0,
        quality=Quality.GOOD,
    )


def running(train, to_stop, left_s, run_m, speed_m_s=16.0):
    """Report a train that has come `run_m` along the leg to the stop with this number."""
    report = standing(train, to_stop, arrival_s=None, ready=False, left_s=left_s)
    return report._replace(at_stop=False, position_m=LEG_M * (to_stop - 1) + run_m, speed_m_s=speed_m_s)


def snapshot(trips, time_s, *reports, **others):
    stamped = tuple(report._replace(time_s=time_s) for report in reports)
    return Snapshot(timetable=trips, traffic=Traffic(time_s=time_s, trains=stamped), **others)


def tracked(railway, trips, time_s, *reports):
    tracker = Tracker(railway)
    tracker.update(snapshot(trips, time_s, *reports))
    assert tracker.doubts == {}
    return tracker


def readings(quality=Quality.GOOD, age_s=0.0, **values):
    """Give one substation's readings, as in `readings(voltage=1990, current=500)`."""
    return {
        Quantity(name): Reading(value=value, quality=quality, source_time_s=None, age_s=age_s)
        for name, value in values.items()
    }
