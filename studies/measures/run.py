"""What a run cost, and how well it served passengers. `docs/studies.md` defines each measure."""

import bisect
import itertools
import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from metropace.control.plans.schedule import Schedule
from metropace.railway.line import StopKind
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.regulation import EnergyAim
from metropace.railway.units import J_PER_KWH
from metropace.simulators.plant.train import CallRecord
from metropace.studies.measures.bottlenecks import Wait, bottlenecks
from metropace.studies.measures.passenger_time import follow_passengers
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.recording import Recording, line_series, power_series_w

ON_TIME_S = 5.0
# What every run has, but one that failed: there, these are None and empty.
FIGURES = """
    peak_trains trips deadlock train_km auxiliary_kwh pantograph_kwh rectifier_kwh inverter_kwh rheostat_kwh
    loss_kwh traction_kwh_per_km peak_kw p99_kw journey_s lateness_s excess_wait_s wait_s ride_s
    passenger_time_s passenger_time_missing timetable_lateness_s plan_offset_mean_s plan_offset_max_s
    commanded_share min_voltage_v min_voltage_at violations wall_s
""".split()  # noqa: SIM905  (a list would take a line for each)
LISTS = ("trips_unfinished", "bottlenecks", "plan_obstacles", "alarms", "events_without_effect")

Measures = dict[str, Any]


def measure(recording: Recording) -> Measures:
    """A measure is None where the site lacks what it needs, or nothing happened to measure.

    To follow the passengers, it runs the recording's plant and controller on past the period.
    """
    case = recording.case
    plant = recording.plant
    calls = all_calls(recording)
    violations = _violations(recording, calls)
    if recording.passenger_times is None:
        recording.passenger_times = follow_passengers(recording)
    return {
        **_identity(case),
        "failure": None,
        "start_s": recording.start_s,
        "end_s": recording.end_s,
        "peak_trains": max(map(len, recording.trains)),
        **_trips(recording, calls),
        "deadlock": _deadlock(recording),
        "gridlock": recording.loop.deadlock_s is not None,
        "bottlenecks": bottlenecks(_costly_waits(recording, calls), plant.railway.line, plant.timetable),
        "train_km": recording.metres / 1e3,
        **_energy(recording),
        "journey_s": _journey_s(recording, calls),
        "lateness_s": _lateness_s(recording, calls),
        "excess_wait_s": _excess_wait_s(recording, calls),
        "wait_s": recording.passenger_times.wait_s,
        "ride_s": recording.passenger_times.ride_s,
        "passenger_time_s": recording.passenger_times.weighted_s,
        "passenger_time_missing": recording.passenger_times.why_missing,
        "timetable_lateness_s": _timetable_lateness_s(recording, calls),
        **_plans(recording, calls),
        "commanded_share": _mean(float(call.commanded) for call in _departures(recording, calls)),
        "alarms": [
            {"name": name, "seconds": seconds, "cause": recording.alarm_causes[name]}
            for name, seconds in recording.alarm_seconds.most_common()
        ],
        "events_without_effect": recording.ending.events_without_effect,
        **_lowest_voltage(recording),
        **_passengers(recording),
        "violations": sum(violations.values()),
        "violations_by_kind": violations,
        "wall_s": recording.wall_s,
    }


def failed_run(case: Case, cause: str) -> Measures:
    """Stand in for the measures of a run that the plant could not finish."""
    start_s, end_s = case.period_s
    known = {
        "failure": cause,
        "start_s": start_s,
        "end_s": end_s,
        "gridlock": False,
        "violations_by_kind": {},
    }
    run = _identity(case) | known | dict.fromkeys(FIGURES) | {key: [] for key in LISTS}
    if case.site.railway.network:
        run |= {"seconds_outside_voltage_limits": None, "substations": {}, "train_voltages": {}}
    return run


def _identity(case: Case) -> Measures:
    settings = case.railway.settings
    return {
        "controller": case.controller,
        "trains": case.fleet,
        "seed": case.seed,
        "driving": settings.levels.driving.value,
        "public_times": settings.limits.early_departure_s == 0,
    }


def all_calls(recording: Recording) -> list[CallRecord]:
    """Those made by the end of the measured period, from the plant's start."""
    return list(recording.ending.calls)


def planned_times_s(recording: Recording, calls: Iterable[CallRecord]) -> list[tuple[float, float]]:
    """Arrival and departure by the plan made before the warm-up, which no re-plan moves.

    A listed timetable or a trial changes through the day, so there the plan in force counts.
    """
    trial = recording.plant.railway.settings.trial
    if recording.case.site.service is None or trial.energy_aim is not EnergyAim.ON:
        return _times_in_force_s(recording, calls)
    offsets_s = recording.plans[0][0].offsets_s if recording.plans else {}
    shifts = ((call.visit, offsets_s.get(call.visit.stop, (0.0, 0.0))) for call in calls)
    return [
        (visit.arrival_s + arrive_s, visit.departure_s + leave_s) for visit, (arrive_s, leave_s) in shifts
    ]


def _times_in_force_s(recording: Recording, calls: Iterable[CallRecord]) -> list[tuple[float, float]]:
    trial = recording.plant.railway.settings.trial
    schedules, adoptions_s = [Schedule(trial=trial)], [time_s for _, time_s in recording.plans]
    for plan, time_s in recording.plans:
        schedules.append(schedules[-1].moving_to(plan, time_s))
    in_force = ((schedules[bisect.bisect(adoptions_s, call.arrival_s)], call.visit) for call in calls)
    return [(schedule.arrival_s(visit), schedule.departure_s(visit)) for schedule, visit in in_force]


def _trips(recording: Recording, calls: list[CallRecord]) -> Measures:
    """A trip is unfinished if it is withdrawn, or overdue by more than a plan and a hold explain."""
    plant, limits = recording.plant, recording.plant.railway.settings.limits
    due_s = recording.end_s - limits.plan_offset_s - limits.max_hold_s
    if recording.case.duration_s is None:
        due_s = math.inf
    arrivals_s = defaultdict(list)
    for call in calls:
        arrivals_s[call.train].append(call.arrival_s)
    trips = {trip.id: trip for trip in (*recording.timetable.trips, *plant.timetable.trips)}
    run, unfinished = 0, []
    for trip in sorted(trips.values(), key=lambda trip: trip.calls[0].departure_s):
        last = plant.timetable.duties[trip.train].find(trip.id, trip.calls[-1].stop, at_stop=False)
        if last is not None and last < len(arrivals_s[trip.train]):
            run += arrivals_s[trip.train][last] >= recording.start_s
        elif trip.calls[-1].arrival_s <= due_s:
            unfinished.append(trip.id)
    return {"trips": run, "trips_unfinished": unfinished}


def _costly_waits(recording: Recording, calls: list[CallRecord]) -> Iterator[Wait]:
    """Where a timetable has time to spare, trains may follow each other closely and still lose nothing."""
    arrivals = defaultdict(list)
    for call in sorted(calls, key=lambda call: call.arrival_s):
        arrivals[call.visit.stop].append((call.arrival_s, call.arrival_s - call.visit.arrival_s > ON_TIME_S))
    for stop, time_s in recording.ending.waits:
        coming = bisect.bisect(arrivals[stop], (time_s, False))
        if time_s >= recording.start_s and (coming == len(arrivals[stop]) or arrivals[stop][coming][1]):
            yield stop, time_s


def _deadlock(recording: Recording) -> Measures | None:
    ending = recording.ending
    return None if ending.deadlock_s is None else {"since_s": ending.deadlock_s, "trains": ending.stops}


def _departures(recording: Recording, calls: list[CallRecord]) -> list[CallRecord]:
    return [call for call in calls if call.departure_s is not None and call.departure_s >= recording.start_s]


def _plans(recording: Recording, calls: list[CallRecord]) -> Measures:
    """How far the plans in force put departures from platforms after the ATS's timetable."""
    calls = _at_platforms(recording, _departures(recording, calls))
    planned_s = _times_in_force_s(recording, calls)
    offsets_s = [
        departure_s - call.visit.departure_s for call, (_, departure_s) in zip(calls, planned_s, strict=True)
    ]
    return {
        "plan_offset_mean_s": _mean(offsets_s),
        "plan_offset_max_s": max(offsets_s, default=None),
        "plan_obstacles": list(dict.fromkeys(plan.obstacle for plan, _ in recording.plans if plan.obstacle)),
    }


def _lowest_voltage(recording: Recording) -> Measures:
    if recording.lowest_voltage is None:
        return {"min_voltage_v": None, "min_voltage_at": None}
    volts, report = recording.lowest_voltage
    place = {
        "time_s": report.time_s,
        "train": report.train,
        "track": report.track,
        "position_m": report.position_m,
        "stop": report.stop,
        "at_stop": report.at_stop,
    }
    return {"min_voltage_v": volts, "min_voltage_at": place}


def _passengers(recording: Recording) -> Measures:
    """Only where the plant takes the site's demand. One who misses two trains is left behind twice."""
    riders = recording.plant.riders
    if riders is None:
        return {}
    boardings = [each for each in riders.boardings if recording.start_s <= each.departure_s < recording.end_s]
    return {
        "passengers_carried": sum(each.boarded for each in boardings),
        "passengers_left_behind": sum(each.left_behind for each in boardings),
        "passengers_waiting": recording.ending.passengers_waiting,
        "peak_load": max((each.load for each in boardings), default=0.0),
    }


def _energy(recording: Recording) -> Measures:
    auxiliary_j = recording.plant.stock.auxiliary_w * sum(map(len, recording.trains))
    at_trains = {
        "auxiliary_kwh": auxiliary_j / J_PER_KWH,
        "pantograph_kwh": float(np.concatenate(recording.powers_w).sum()) / J_PER_KWH,
    }
    series, network = line_series(recording), recording.plant.railway.network
    if series is None or network is None:
        needs_network = ("rectifier_kwh", "inverter_kwh", "rheostat_kwh", "loss_kwh", "traction_kwh_per_km")
        return at_trains | dict.fromkeys((*needs_network, "peak_kw", "p99_kw"))
    traction_j = float(series.rectifier_w.sum() - series.inverter_w.sum()) - auxiliary_j
    volts = np.concatenate([flow.train_v for flow in recording.flows])
    low_v, high_v = network.allowed_v
    return at_trains | {
        "rectifier_kwh": float(series.rectifier_w.sum()) / J_PER_KWH,
        "inverter_kwh": float(series.inverter_w.sum()) / J_PER_KWH,
        "rheostat_kwh": float(series.rheostat_w.sum()) / J_PER_KWH,
        "loss_kwh": float(series.loss_w.sum()) / J_PER_KWH,
        "traction_kwh_per_km": traction_j / J_PER_KWH / recording.metres * 1e3 if recording.metres else None,
        "peak_kw": float(series.rectifier_w.max()) / 1e3,
        "p99_kw": float(np.percentile(series.rectifier_w, 99)) / 1e3,
        "seconds_outside_voltage_limits": int(((volts < low_v) | (volts > high_v)).sum()),
        **_overloads(recording),
        "substations": {
            each.name: {
                "energy_kwh": float(power_w.sum()) / J_PER_KWH,
                "peak_kw": float(power_w.max()) / 1e3,
                "rms_kw": float(np.sqrt(np.mean(power_w**2))) / 1e3,
                "rms_a": float(np.sqrt(np.mean(current_a**2))),
            }
            for each, power_w, current_a in zip(
                network.substations, series.substation_w.T, series.substation_a.T, strict=True
            )
        },
        "train_voltages": _train_voltages(recording, volts),
    }


def _overloads(recording: Recording) -> Measures:
    limits = [
        {
            "substation": substation,
            "limit_kw": limit_w / 1e3,
            "seconds_above": int(
                (power_series_w(recording, substation)[max(0, round(from_s)) :] > limit_w).sum()
            ),
        }
        for from_s, (substation, limit_w) in recording.power_limits
    ]
    return {"power_limits": limits} if limits else {}


def _train_voltages(recording: Recording, volts: Floats) -> Measures:
    numbers = {name: number for number, name in enumerate(sorted(set().union(*set(recording.trains))))}
    owners = np.fromiter(map(numbers.get, itertools.chain.from_iterable(recording.trains)), np.int32)
    own = {name: volts[owners == number] for name, number in numbers.items()}
    return {
        name: {"min_v": float(v.min()), "mean_v": float(v.mean()), "max_v": float(v.max())}
        for name, v in own.items()
    }


def _at_platforms(recording: Recording, calls: list[CallRecord]) -> list[CallRecord]:
    stops = recording.plant.railway.line.stops
    return [call for call in calls if stops[call.visit.stop].kind is StopKind.PLATFORM]


def _journey_s(recording: Recording, calls: list[CallRecord]) -> float | None:
    """Over the whole trips that end in the measured period. Each route counts alike."""
    line = recording.plant.railway.line
    left = {(call.visit.leaving_trip, call.visit.stop): call.departure_s for call in reversed(calls)}
    reached = {(call.visit.arriving_trip, call.visit.stop): call.arrival_s for call in calls}
    journeys_s = defaultdict(list)
    for trip in recording.plant.timetable.trips:
        stops = line.routes[trip.route] if recording.case.site.service else [call.stop for call in trip.calls]
        platforms = [stop for stop in stops if line.stops[stop].kind is StopKind.PLATFORM]
        if len(platforms) > 1:
            start_s, end_s = left.get((trip.id, platforms[0])), reached.get((trip.id, platforms[-1]))
            if start_s is not None and end_s is not None and end_s > max(start_s, recording.start_s):
                journeys_s[platforms[0], platforms[-1]].append(end_s - start_s)
    return _mean(statistics.fmean(each_s) for each_s in journeys_s.values())


def _arrivals(recording: Recording, calls: list[CallRecord]) -> list[CallRecord]:
    return [call for call in _at_platforms(recording, calls) if call.arrival_s >= recording.start_s]


def _timetable_lateness_s(recording: Recording, calls: list[CallRecord]) -> float | None:
    return _mean(max(0.0, call.arrival_s - call.visit.arrival_s) for call in _arrivals(recording, calls))


def _lateness_s(recording: Recording, calls: list[CallRecord]) -> float | None:
    calls = _arrivals(recording, calls)
    planned_s = planned_times_s(recording, calls)
    return _mean(
        max(0.0, call.arrival_s - arrival_s) for call, (arrival_s, _) in zip(calls, planned_s, strict=True)
    )


def _excess_wait_s(recording: Recording, calls: list[CallRecord]) -> float | None:
    actual_s, timetabled_s = defaultdict(list), defaultdict(list)
    for call in _at_platforms(recording, calls):
        if call.departure_s is not None:
            actual_s[call.visit.stop].append(call.departure_s)
    for duty in recording.timetable.duties.values():  # a gap that an event made is an excess too
        for visit in duty.visits[:-1]:
            timetabled_s[visit.stop].append(visit.departure_s)
    waits_s = (
        (_wait_s(recording, actual_s[stop]), _wait_s(recording, timetabled_s[stop])) for stop in actual_s
    )
    return _mean(
        actual - planned for actual, planned in waits_s if actual is not None and planned is not None
    )


def _wait_s(recording: Recording, departures_s: list[float]) -> float | None:
    """The mean wait of passengers who come at random: Σh² / 2Σh, over the headways that end in the period."""
    times_s = np.sort([time_s for time_s in departures_s if time_s < recording.end_s])
    headways_s = np.diff(times_s)[times_s[1:] >= recording.start_s]
    if len(times_s) and not recording.ending.finished:
        # A gap still open counts once it is longer than usual; a shorter one says nothing yet.
        open_s = recording.end_s - times_s[-1]
        if not len(headways_s) or open_s > headways_s.mean():
            headways_s = np.append(headways_s, open_s)
    return float((headways_s**2).sum() / (2 * headways_s.sum())) if headways_s.sum() > 0 else None


def _violations(recording: Recording, calls: list[CallRecord]) -> dict[str, int]:
    """Over the warm-up too. Leaving early is judged against the plan in force."""
    plant = recording.plant
    early_s, slack_s = plant.railway.settings.limits.early_departure_s, 1e-3
    counts = dict.fromkeys(("short_dwell", "left_before_ready", "left_early"), 0)
    schedule, adoptions = Schedule(trial=plant.railway.settings.trial), deque(recording.plans)
    for call in calls:  # in order of departure
        if call.departure_s is None:
            continue
        while adoptions and adoptions[0][1] <= call.departure_s:
            schedule = schedule.moving_to(*adoptions.popleft())
        # With no command in force, as when reports are stale, the train keeps the ATS's own time.
        planned_s = schedule.departure_s(call.visit) if call.commanded else call.visit.departure_s
        least_s = plant.railway.line.stops[call.visit.stop].min_dwell_s
        counts["short_dwell"] += call.departure_s - call.arrival_s < least_s - slack_s
        counts["left_before_ready"] += call.departure_s < call.ready_s - slack_s
        counts["left_early"] += call.departure_s < planned_s - early_s - slack_s
    deadlocks = 0 if recording.ending.deadlock_s is None else 1
    return counts | recording.ending.violations | {"deadlock": deadlocks}


def _mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return statistics.fmean(listed) if listed else None
