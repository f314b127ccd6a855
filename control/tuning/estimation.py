"""The numbers by which trains are placed between coarse reports, and spaced without a timetable."""

# Reading a position.

# A train that stands at a stop may be reported this far from it. By block the margin is small, because it
# takes in a whole further block. By chainage it must cover a train's stopping error and the ATS's own.
STOPPING_ERROR_BY_BLOCK_M = 5.0
STOPPING_ERROR_M = 20.0
CHAINAGE_ERROR_M = 3.0  # either way, in a position that is not given by block
STANDING_M_S = 0.1

# Keeping a window of time.

# A window widens by this share of the time that passes, since no train runs quite as modelled.
DRIFT = 0.02
# A guess that a report rules out moves this far into what is left. That is the middle of a usual window.
INSET_S = 2.5
# A train that has stayed in a block this much longer than its run allows is taken to have stopped there.
HINDERED_S = 6.0
# A train that cannot have left within this time of when it should have is taken to stand until it is seen
# to go. A shorter time would take slow passengers for an incident.
OVERDUE_S = 6.0
CLOSING_UP_M_S2 = 1.0  # starting and stopping, as a queueing train moves up into the platform
# One report that does not fit a train's way is passed over. This many in a row place the train afresh.
MISFITS_BELIEVED = 2

# A feed that gives times in place of positions rounds and forecasts them. Its error is taken to be this.
FORECAST_ERROR_S = 15.0

# Spacing trains with no timetable.

SPACING_REVIEW_S = 30.0  # between changes of the times. Each change has every train decided again
JOINING_REVIEW_S = 5.0  # the same, while a train waits for its times
TIMED_SHARE = 0.7  # of the trains must have times, or the headways are too much of a guess to be evened
EVEN_WITHIN_S = 0.5  # times that are this near to even ones are left alone
LATER_BY_S = 6.0  # the most that a train's times are put back in one review, so that no hold is long
CATCH_UP_S = 40.0  # they are brought forward until it is this late, which is well short of a recovery
GIVE_WAY_S = 1.5  # in each review, by all trains, while one that must come forward is too late to
PAST_DEPARTURES = 4  # from each stop. They are evened out where the coming ones cannot be foreseen
UNEVEN_SHARE = 0.2  # of a headway. Branches whose headways cannot be brought this near are left as they are
# When even the least delay on the line is over this, nobody can make it up, and all the times move.
SLIDE_S = 20.0
HURRIED_S = 1.5  # a run. Runs that are quicker by less may only seem so, since their times are estimates
# The next three count from the end of a usual dwell and the longest hold. A train that stands on for this
# long is out of service, if it is where others can pass it.
PARKED_S = 30.0
PARKED_ANYWHERE_S = 1800.0
# A train that was first seen standing is timed by its departure, or else counts as late after this long.
# That is more than PARKED_S, so that a parked train never does.
UNTIMED_S = 45.0
ABSENT_S = 60.0  # a train keeps its place for this long with no sound report
FEWEST_VISITS_AHEAD = 14  # a little more than any regulator looks ahead
VISITS_ADDED = 10  # at a time. More would lengthen each change of the times, and fewer bring more changes
LAPS_KEPT = 5  # past visits are dropped when the line is quiet, or else once a duty is this long
