"""The numbers that tune the live search for a departure and a level. Its prices are in `prices`."""

# How far the search looks. A wider look costs time in every cycle, and rests on a less certain forecast.

# A decision weighs this many of the train's visits, the present one included.
VISITS_WEIGHED = 6
# Every train is forecast on its present run and this many more, which covers the run being chosen.
LATER_RUNS = 2
# The load is forecast for the longest run and this much more, so that it covers a run after the longest wait.
LOAD_BEYOND_RUN_S = 60
# A line with very long legs would otherwise pay for a table that is mostly guesswork.
LONGEST_LOAD_FORECAST_S = 400
# A later run is expected on the slowest level that arrives no later than this, so that rounding does not
# push it on to a faster one.
FORECAST_TOLERANCE_S = 0.5

# The waits that are tried.

# These go in steps of a second, like the forecast. A longer wait costs more lateness than it is likely to
# save energy.
WAITS_S = tuple(range(13))
# Under a power limit a train may have to wait out another's whole start. Coarser steps keep the search quick.
WAITS_UNDER_LIMIT_S = WAITS_S + tuple(range(14, 41, 2))
# A standing train is decided on again this often, until a second before it may leave.
REVIEW_S = 3.0

# The cost of the future.

# It is tabled for deviations from the plan in this range. It is flat before, and a straight line after.
EARLIEST_DEVIATION_S = -30
LATEST_DEVIATION_S = 60
# What passengers add to the least dwell is taken to be exponential. These are the means of its four quarters,
# as multiples of the whole mean.
EXTRA_DWELL_QUARTERS = (0.13, 0.47, 0.98, 2.42)
# Lateness at the last visit weighed counts this many times, because it will linger at the stops beyond.
LINGERING_LATENESS = 2.0
# Lateness at a journey's last station counts this many times. It lengthens the journey, and no later stop
# makes it costly.
LAST_STATION_URGENCY = 4.0
# A departure this far off the plan's timing has missed the braking that it was to meet, so being further off
# costs no more.
LARGEST_PHASE_ERROR_S = 10.0

# The network.

# A second in which a run draws or gives less than this is not priced, which skips all of its coasting.
NEGLIGIBLE_POWER_W = 1e3
# The linear network is probed at this spacing. Closer probes place a train better, and take longer to solve.
PROBE_SPACING_M = 50.0
# The probe draws this current, which is small enough for the network to answer linearly.
PROBE_A = 100.0

# Power limits.

# The search aims at these shares of a limit, because the linear network knows no losses and other trains do
# not leave quite as forecast.
SUBSTATION_MARGIN = 0.72
# The line's margin is thin, because with a wider one every train waits for every other and the service falls
# behind.
LINE_MARGIN = 0.88
# A limit may put a train back by this much, so that however low it is, it never stops the line.
ALLOWANCE_S = 40.0
# The allowance comes back at this share of the time that passes, which is what a line's usual margins make
# up. A lasting limit then costs no more lateness and no train-km.
FORGIVEN_SHARE = 0.02
# A stray peak is no alarm. Of the last cycles watched, the first number over a limit raises the alarm, and
# the second clears it. The gap between them keeps it from flickering. A cycle is one second.
OVERLOAD_WATCHED_CYCLES = 120
OVERLOAD_RAISED_AT_CYCLES = 12
OVERLOAD_CLEARED_AT_CYCLES = 3

# Naming the train that a wait is for. These change the wording of a reason, and no decision.

# A train that draws power for longer than this is holding its speed, and no longer starting.
LONGEST_START_S = 40
# A smaller change of overlap between two trains explains no wait.
LEAST_OVERLAP_J = 1e5

# Trials.

# A plan blends in or out over this share of a trial's settling time. The rest is for trains to finish the
# runs that they began.
TRIAL_BLEND_SHARE = 0.75
