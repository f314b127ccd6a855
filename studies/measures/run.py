"""Gather the measures of one run. Each kind has a module of its own beside this one."""

from dataclasses import replace

from metropace.studies.measures import service
from metropace.studies.measures.bottlenecks import bottlenecks, costly_waits
from metropace.studies.measures.calls import all_calls, departures, mean, plan_offsets_s
from metropace.studies.measures.energy import with_energy
from metropace.studies.measures.passenger_time import follow_passengers
from metropace.studies.measures.results import AlarmTime, Deadlock, Measures
from metropace.studies.measures.violations import count_violations
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.recording import Recording

__all__ = ["Measures", "all_calls", "failed_run", "measure"]


def measure(recording: Recording) -> Measures:
    """Return the measures of the recorded period.

    To follow the passengers, this runs the recording's plant and controller on past the period.
    """
    run = _blank_run(recording.case, recording.start_s, recording.end_s)
    run = _with_passengers(run, recording)
    run = _with_service(run, recording)
    run = _with_control(run, recording)
    return with_energy(run, recording)


def failed_run(case: Case, cause: str) -> Measures:
    """Stand in for the measures of a run that the plant could not finish."""
    run = replace(_blank_run(case, case.period.start_s, case.period.end_s), failure=cause)
    return replace(run, substations={}, train_voltages={}) if case.site.railway.network else run


def _blank_run(case: Case, start_s: float, end_s: float) -> Measures:
    settings = case.railway.settings
    return Measures(
        controller=case.controller,
        trains=case.fleet,
        seed=case.seed,
        driving=case.railway.driving_name,
        public_times=settings.limits.early_departure_s == 0,
        start_s=start_s,
        end_s=end_s,
        whole_day=case.duration_s is None,
    )


def _with_passengers(run: Measures, recording: Recording) -> Measures:
    """Add the passengers' times and counts. One who misses two trains is left behind twice."""
    if recording.passenger_times is None:
        recording.passenger_times = follow_passengers(recording)
    times = recording.passenger_times
    run = replace(
        run,
        wait_s=times.wait_s,
        ride_s=times.ride_s,
        passenger_time_s=times.weighted_s,
        passenger_time_missing=times.why_missing,
        gridlock=recording.loop.deadlock_s is not None,  # it may have come while they were followed
    )
    riders = recording.plant.riders
    if riders is None:
        return run
    boardings = [each for each in riders.boardings if recording.start_s <= each.departure_s < recording.end_s]
    return replace(
        run,
        passengers_carried=sum(each.boarded for each in boardings),
        passengers_left_behind=sum(each.left_behind for each in boardings),
        passengers_waiting=recording.ending.passengers_waiting,
        peak_load=max((each.load for each in boardings), default=0.0),
    )


def _with_service(run: Measures, recording: Recording) -> Measures:
    plant = recording.plant
    ending = recording.ending
    trips = service.count_trips(recording)
    if ending.deadlock_s is not None:
        run = replace(run, deadlock=Deadlock(since_s=ending.deadlock_s, trains=ending.stops))
    return replace(
        run,
        peak_trains=max(map(len, recording.trains)),
        trips=trips.finished,
        trips_unfinished=trips.unfinished,
        bottlenecks=bottlenecks(costly_waits(recording), plant.railway.line, plant.timetable),
        train_km=recording.metres / 1e3,
        journey_s=service.journey_s(recording),
        lateness_s=service.lateness_s(recording),
        excess_wait_s=service.excess_wait_s(recording),
        timetable_lateness_s=service.timetable_lateness_s(recording),
        events_without_effect=ending.events_without_effect,
    )


def _with_control(run: Measures, recording: Recording) -> Measures:
    offsets_s = plan_offsets_s(recording)
    obstacles = [adoption.plan.obstacle for adoption in recording.plans if adoption.plan.obstacle]
    violations = count_violations(recording)
    return replace(
        run,
        plan_offset_mean_s=mean(offsets_s),
        plan_offset_max_s=max(offsets_s, default=None),
        plan_obstacles=list(dict.fromkeys(obstacles)),
        commanded_share=mean(1.0 if call.commanded else 0.0 for call in departures(recording)),
        alarms=[
            AlarmTime(name=name, seconds=seconds, cause=recording.alarm_causes[name])
            for name, seconds in recording.alarm_seconds.most_common()
        ],
        violations=sum(violations.values()),
        violations_by_kind=violations,
        wall_s=recording.wall_s,
    )
