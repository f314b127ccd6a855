"""Weighs a departure and a run against their command, in points that are positive for disobedience.

A command that asks for what the ATS would do anyway cannot show that it is ignored. A delay is no evidence if
it may have another cause: passengers, doors, a train ahead or a slow run. Being early has no such cause.

For a run that took t, where the commanded level takes C and the ATS's own takes A, the points are the
logarithm of how much likelier t is under A, if runs deviate normally with the variance V:

    points = ((t − C)² − (t − A)²) / 2V        V = run error² + (departure error² + arrival error²) / 3

If trains on the ATS's own level run faster than the site says, C and A are both shortened in that proportion.
An estimated time leans towards the command, so A is first moved towards C by the mean of the two errors.
"""

import math
import statistics
from collections import deque

from metropace.control.obedience.passages import Passage
from metropace.control.tracking.predictor import Predictor
from metropace.control.tuning import obedience as tuning
from metropace.railway.line import StopKind

NO_EVIDENCE = 0.0
DISOBEYED = tuning.MOST_POINTS
OBEYED = -tuning.MOST_POINTS


def hold_points(passage: Passage, predictor: Predictor) -> float:
    """Weigh whether a train that was told to stay beyond the ATS's own time did so."""
    if not passage.commands:
        return NO_EVIDENCE
    railway = predictor.railway
    error_s = tuning.DEPARTURE_ERROR_S + passage.departure_error_s
    held_until_s = min(command.earliest_departure_s for command in passage.commands) - error_s
    if held_until_s <= passage.own_departure_s:
        return NO_EVIDENCE
    if passage.departure_s < held_until_s:
        return DISOBEYED
    # A train that was not ready, or that stayed on for long afterwards, may have been kept by something else.
    ready_s = passage.ready_s if railway.ats.gives_ready else _usual_ready_s(passage, predictor)
    if ready_s < held_until_s and passage.departure_s <= _due_out_s(passage, predictor):
        return OBEYED
    return NO_EVIDENCE


def release_points(passage: Passage, predictor: Predictor, *, is_test: bool) -> float:
    """Weigh whether a train left as soon as it was both told to and free to.

    Many an ATS can only lengthen its own dwell, so a train that leaves by that time is never late.
    """
    if not passage.commands:
        return NO_EVIDENCE
    left_s = passage.departure_s
    due_out_s = _due_out_s(passage, predictor)
    if is_test:  # A doubt can only put off the lever's return, so it needs no proof.
        return OBEYED if left_s <= due_out_s else DISOBEYED
    tolerance_s = predictor.railway.settings.limits.departure_tolerance_s
    free_s = _surely_free_s(passage, predictor)
    if free_s > left_s:
        return NO_EVIDENCE
    if left_s <= due_out_s:
        return OBEYED
    excused_until_s = max(due_out_s, max(free_s, passage.own_departure_s) + tolerance_s)
    if left_s > excused_until_s + passage.departure_error_s:
        return DISOBEYED
    return -tuning.EXCUSED_POINTS


def _due_out_s(passage: Passage, predictor: Predictor) -> float:
    """Return the last moment at which a train leaves in time by its command."""
    commanded_s = max(command.earliest_departure_s for command in passage.commands)
    return commanded_s + predictor.railway.settings.limits.departure_tolerance_s


def _usual_ready_s(passage: Passage, predictor: Predictor) -> float:
    return predictor.usual_ready_s(passage.visit, passage.stood_from_s)


def _surely_free_s(passage: Passage, predictor: Predictor) -> float:
    """Return a time by which neither passengers nor the train ahead kept the train. It may be infinite.

    Where the ATS does not say when a train is ready, that is known only at a stop with no passengers.
    """
    railway = predictor.railway
    ready_s = passage.ready_s
    if not railway.ats.gives_ready and railway.line.stops[passage.visit.stop].kind is not StopKind.PLATFORM:
        ready_s = _usual_ready_s(passage, predictor) + railway.ats.period_s
    return max(ready_s, passage.clear_s + tuning.CLEARING_S)


class RunEvidence:
    """Weighs runs, and remembers how the last ones differed from the site's times for other reasons."""

    def __init__(self) -> None:
        self._were_slow: deque[bool] = deque(maxlen=tuning.RUNS_REMEMBERED)
        # These are the times taken over the site's times, where the commanded level was the ATS's own.
        self._paces: deque[float] = deque(maxlen=tuning.RUNS_REMEMBERED)

    def points(self, passage: Passage, predictor: Predictor, *, is_test: bool) -> float:
        """Weigh the time that a run took. Call this for every passage, commanded or not."""
        levels = {command.level for command in passage.commands}
        if passage.level_times_s is None or len(levels) > 1:
            return NO_EVIDENCE
        own_s = passage.level_times_s[predictor.ats_level(passage.visit, passage.following)]
        commanded_s = passage.level_times_s[levels.pop()] if levels else own_s
        taken_s = passage.arrival_s - passage.departure_s
        if passage.commands and commanded_s == own_s:
            self._paces.append(taken_s / own_s)
        pace = self._usual_pace()
        own_s *= pace
        commanded_s *= pace
        estimating_s2 = (passage.departure_error_s**2 + passage.arrival_error_s**2) / 3
        variance_s2 = tuning.RUN_ERROR_S**2 + estimating_s2

        is_slow = taken_s > max(own_s, commanded_s) + tuning.SLOW_RUN_DEVIATIONS * math.sqrt(variance_s2)
        self._were_slow.append(is_slow)
        lean_s = (passage.departure_error_s + passage.arrival_error_s) / 2
        if is_slow or abs(commanded_s - own_s) - lean_s < tuning.LEAST_LEVEL_GAP_S:
            return NO_EVIDENCE
        if commanded_s < own_s and not is_test and self._may_have_been_slowed(passage):
            return NO_EVIDENCE
        ignoring_s = own_s + math.copysign(lean_s, commanded_s - own_s)
        points = ((taken_s - commanded_s) ** 2 - (taken_s - ignoring_s) ** 2) / (2 * variance_s2)
        return min(max(points, OBEYED), DISOBEYED)

    def _usual_pace(self) -> float:
        """Return the share of the site's times that runs take, or 1 if they are no faster."""
        if len(self._paces) < tuning.FEWEST_PACES:
            return 1.0
        return min(statistics.median(self._paces), 1.0)

    def _may_have_been_slowed(self, passage: Passage) -> bool:
        """A slow run on a faster level looks like the ATS's own level, so that must be ruled out."""
        is_estimated = passage.departure_error_s > 0 or passage.arrival_error_s > 0
        if is_estimated or passage.clear_s == math.inf or len(self._were_slow) < tuning.RUNS_REMEMBERED:
            return True
        return self._were_slow.count(True) > tuning.MOST_SLOW_SHARE * tuning.RUNS_REMEMBERED
