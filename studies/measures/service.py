"""How well a run kept its service: trips, journey times, lateness and even headways."""

import math
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from metropace.railway.line import StopKind
from metropace.studies.measures.calls import at_platforms, mean, planned_times, platform_arrivals
from metropace.studies.simulation.recording import Recording


class TripCount(NamedTuple):
    """The trips that reached their last stop in the period, and the ids of those that should have."""

    finished: int
    unfinished: list[str]


def count_trips(recording: Recording) -> TripCount:
    """Count a trip as unfinished if it is withdrawn, or overdue by more than a plan and a hold explain."""
    plant = recording.plant
    limits = plant.railway.settings.limits
    due_s = recording.end_s - limits.plan_offset_s - limits.max_hold_s
    if recording.case.duration_s is None:
        due_s = math.inf
    arrivals_s = defaultdict(list)
    for call in recording.ending.calls:
        arrivals_s[call.train].append(call.arrival_s)
    trips = {trip.id: trip for trip in (*recording.timetable.trips, *plant.timetable.trips)}
    finished = 0
    unfinished = []
    for trip in sorted(trips.values(), key=lambda trip: trip.calls[0].departure_s):
        last = plant.timetable.duties[trip.train].find(trip.id, trip.calls[-1].stop, at_stop=False)
        if last is not None and last < len(arrivals_s[trip.train]):
            if arrivals_s[trip.train][last] >= recording.start_s:
                finished += 1
        elif trip.calls[-1].arrival_s <= due_s:
            unfinished.append(trip.id)
    return TripCount(finished=finished, unfinished=unfinished)


def journey_s(recording: Recording) -> float | None:
    """Return the mean time of the whole trips that end in the measured period. Each route counts alike."""
    line = recording.plant.railway.line
    calls = recording.ending.calls
    left = {(call.visit.leaving_trip, call.visit.stop): call.departure_s for call in reversed(calls)}
    reached = {(call.visit.arriving_trip, call.visit.stop): call.arrival_s for call in calls}
    journeys_s = defaultdict(list)
    for trip in recording.plant.timetable.trips:
        stops = line.routes[trip.route] if recording.case.site.service else [call.stop for call in trip.calls]
        platforms = [stop for stop in stops if line.stops[stop].kind is StopKind.PLATFORM]
        if len(platforms) < 2:
            continue
        start_s = left.get((trip.id, platforms[0]))
        end_s = reached.get((trip.id, platforms[-1]))
        if start_s is not None and end_s is not None and end_s > max(start_s, recording.start_s):
            journeys_s[platforms[0], platforms[-1]].append(end_s - start_s)
    return mean(statistics.fmean(each_s) for each_s in journeys_s.values())


def timetable_lateness_s(recording: Recording) -> float | None:
    """Return the mean lateness at platforms against the ATS's timetable. An early train counts as on time."""
    return mean(max(0.0, call.arrival_s - call.visit.arrival_s) for call in platform_arrivals(recording))


def lateness_s(recording: Recording) -> float | None:
    """Return the mean lateness at platforms against the plan."""
    calls = platform_arrivals(recording)
    planned = planned_times(recording, calls)
    return mean(
        max(0.0, call.arrival_s - times.arrival_s) for call, times in zip(calls, planned, strict=True)
    )


def excess_wait_s(recording: Recording) -> float | None:
    """Return how much longer the uneven headways made passengers wait, as the mean of the platforms."""
    actual_s = defaultdict(list)
    for call in at_platforms(recording, recording.ending.calls):
        if call.departure_s is not None:
            actual_s[call.visit.stop].append(call.departure_s)
    timetabled_s = defaultdict(list)
    for duty in recording.timetable.duties.values():  # a gap that an event made is an excess too
        for visit in duty.visits[:-1]:
            timetabled_s[visit.stop].append(visit.departure_s)
    excesses_s = []
    for stop in actual_s:
        actual_wait_s = _wait_s(recording, actual_s[stop])
        timetabled_wait_s = _wait_s(recording, timetabled_s[stop])
        if actual_wait_s is not None and timetabled_wait_s is not None:
            excesses_s.append(actual_wait_s - timetabled_wait_s)
    return mean(excesses_s)


def _wait_s(recording: Recording, departures_s: list[float]) -> float | None:
    """Return the mean wait of those who come at random: Σh² / 2Σh, of the headways that end in the period."""
    times_s = np.sort([time_s for time_s in departures_s if time_s < recording.end_s])
    headways_s = np.diff(times_s)[times_s[1:] >= recording.start_s]
    if len(times_s) and not recording.ending.finished:
        # A gap still open counts once it is longer than usual; a shorter one says nothing yet.
        open_s = recording.end_s - times_s[-1]
        if not len(headways_s) or open_s > headways_s.mean():
            headways_s = np.append(headways_s, open_s)
    return float((headways_s**2).sum() / (2 * headways_s.sum())) if headways_s.sum() > 0 else None
