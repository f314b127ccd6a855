"""A run's calls at stops: which of them a measure counts, and when a plan had them due."""

import bisect
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from metropace.control.plans.schedule import Schedule
from metropace.railway.line import StopKind
from metropace.railway.settings.regulation import EnergyAim
from metropace.simulators.plant.train import CallRecord
from metropace.studies.simulation.recording import Recording


class PlannedTimes(NamedTuple):
    """When a plan had a train arrive at a stop, and leave it."""

    arrival_s: float
    departure_s: float


def all_calls(recording: Recording) -> list[CallRecord]:
    """Return the calls made from the plant's start to the end of the measured period."""
    return list(recording.ending.calls)


def at_platforms(recording: Recording, calls: Iterable[CallRecord]) -> list[CallRecord]:
    stops = recording.plant.railway.line.stops
    return [call for call in calls if stops[call.visit.stop].kind is StopKind.PLATFORM]


def platform_arrivals(recording: Recording) -> list[CallRecord]:
    """Return the calls at platforms that began in the measured period."""
    calls = at_platforms(recording, recording.ending.calls)
    return [call for call in calls if call.arrival_s >= recording.start_s]


def departures(recording: Recording) -> list[CallRecord]:
    """Return the calls, at any kind of stop, that ended in the measured period."""
    calls = recording.ending.calls
    return [call for call in calls if call.departure_s is not None and call.departure_s >= recording.start_s]


def planned_times(recording: Recording, calls: Iterable[CallRecord]) -> list[PlannedTimes]:
    """Return each call's times by the plan made before the warm-up, which no re-plan moves.

    A listed timetable or a trial changes through the day, so there the plan in force counts.
    """
    trial = recording.plant.railway.settings.trial
    if recording.case.site.service is None or trial.energy_aim is not EnergyAim.ON:
        return _times_in_force(recording, calls)
    offsets_s = recording.plans[0].plan.offsets_s if recording.plans else {}
    times = []
    for call in calls:
        arrival_offset_s, departure_offset_s = offsets_s.get(call.visit.stop, (0.0, 0.0))
        times.append(
            PlannedTimes(
                arrival_s=call.visit.arrival_s + arrival_offset_s,
                departure_s=call.visit.departure_s + departure_offset_s,
            )
        )
    return times


def plan_offsets_s(recording: Recording) -> list[float]:
    """Return how far the plan in force put each departure from a platform after the ATS's timetable."""
    calls = at_platforms(recording, departures(recording))
    planned = _times_in_force(recording, calls)
    return [times.departure_s - call.visit.departure_s for call, times in zip(calls, planned, strict=True)]


def _times_in_force(recording: Recording, calls: Iterable[CallRecord]) -> list[PlannedTimes]:
    """Return each call's times by the plan that was in force when the train arrived."""
    trial = recording.plant.railway.settings.trial
    schedules = [Schedule(trial=trial)]  # before any plan, and then after each adoption
    for adoption in recording.plans:
        schedules.append(schedules[-1].moving_to(adoption.plan, adoption.time_s))
    adoptions_s = [adoption.time_s for adoption in recording.plans]
    times = []
    for call in calls:
        schedule = schedules[bisect.bisect(adoptions_s, call.arrival_s)]
        times.append(
            PlannedTimes(
                arrival_s=schedule.arrival_s(call.visit), departure_s=schedule.departure_s(call.visit)
            )
        )
    return times


def mean(values: Iterable[float | None]) -> float | None:
    """Return the mean of the values that are known, or None if none is."""
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None
