"""The level that the ATS gives a train when no command chooses one."""

from metropace.railway.line import LegKey
from metropace.railway.model import Railway, slowest_level_within


def ats_level(railway: Railway, leg: LegKey, timetabled_s: float) -> int:
    """Return the slowest level that keeps the ATS's running time. The ATS knows of no restriction.

    An ATS that gives no timetable is taken to allow its usual time, since the times here are then our own.
    """
    times_s = railway.level_times_s[leg]
    if not railway.ats.gives_timetable:
        timetabled_s = railway.usual_run_s(leg)
    return slowest_level_within(times_s, timetabled_s + railway.settings.levels.arrival_tolerance_s)
