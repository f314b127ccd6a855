"""The rules that a run broke."""

from collections import deque

from metropace.control.plans.schedule import Schedule
from metropace.studies.simulation.recording import Recording

ROUNDING_S = 1e-3


def count_violations(recording: Recording) -> dict[str, int]:
    """Count them by kind, over the warm-up too. Leaving early is judged against the plan in force."""
    railway = recording.plant.railway
    early_s = railway.settings.limits.early_departure_s
    counts = dict.fromkeys(("short_dwell", "left_before_ready", "left_early"), 0)
    schedule = Schedule(trial=railway.settings.trial)
    adoptions = deque(recording.plans)
    for call in recording.ending.calls:  # in order of departure
        if call.departure_s is None:
            continue
        while adoptions and adoptions[0].time_s <= call.departure_s:
            adoption = adoptions.popleft()
            schedule = schedule.moving_to(adoption.plan, adoption.time_s)
        # With no command in force, as when reports are stale, the train keeps the ATS's own time.
        planned_s = schedule.departure_s(call.visit) if call.departure_commanded else call.visit.departure_s
        least_dwell_s = railway.line.stops[call.visit.stop].min_dwell_s
        if call.departure_s - call.arrival_s < least_dwell_s - ROUNDING_S:
            counts["short_dwell"] += 1
        if call.departure_s < call.ready_s - ROUNDING_S:
            counts["left_before_ready"] += 1
        # An ATS that gives no timetable hands the trains' times over to the controller.
        if railway.ats.gives_timetable and call.departure_s < planned_s - early_s - ROUNDING_S:
            counts["left_early"] += 1
    deadlocks = 0 if recording.ending.deadlock_s is None else 1
    return counts | recording.ending.violations | {"deadlock": deadlocks}
