"""The numbers that tune the two planners, and that say when a timetable can be planned for.

A change here changes plans. To have stored plans made again, raise `VERSION` in `plans/fingerprint.py`.
"""

# When a plan suits a timetable.
# A plan moves every train at a stop alike. A higher share gives up planning sooner, and a lower one lets a
# plan harm more trains that work another pattern.
FITTING_SHARE = 0.9  # of the coming cycle's runs, which must be the planned circuit's
SAME_TIME_S = 1.0  # timetables are written in whole seconds, so rounding alone makes times differ this much

# The limits on a plan.
# Equal service allows 5 s more lateness where times are public. The rest is for the delays of the day.
PUBLIC_LATENESS_S = 2.5
JOURNEY_RESERVE_S = 3.5  # of the increase that a site allows in a journey, likewise kept for those delays

# ACTREM's genetic algorithm. Its other numbers are the site's, in the table `[actrem]`.
# A run only touches its top speed, so acceleration is taken to end, and braking to start, a little below it.
NEAR_TOP_SPEED_SHARE = 0.98
# A substation may stand right at a platform, so a manoeuvre belongs to the zone at this distance from it.
ZONE_PROBE_M = 80.0
# Seconds of fitness lost for each second outside the limits. A higher price breeds fewer plans that cannot be
# used, and a lower one keeps more of their good genes.
EXCESS_FITNESS = 10.0

# The annealing planner. Temperatures are in joules per kilogram of train, so that they suit any line.
# A hotter start explores more and settles later.
FIRST_TEMPERATURE_J_KG = 12.0
REPLAN_TEMPERATURE_J_KG = 1.0  # for the same fleet, so that the new plan stays near the one in force
LAST_TEMPERATURE_J_KG = 0.2
# A second outside the limits costs several times the first temperature, so the search heads inside first.
EXCESS_W_PER_KG = 100.0
MOVE_DEVIATION_S = 3.0  # of the time that a move gives: larger moves explore more, and are refused more often
# A move makes one of these numbers of changes. Two is the usual one: it keeps the sums that are limited.
CHANGES_IN_A_MOVE = (1, 2, 2, 2, 3)
DWELL_CHANGE_SHARE = 0.5  # of the changes; the others are to a level
# This share of a move's later changes are near the last one, which leaves the rest of the lap in its phase.
NEARBY_SHARE = 0.5
NEARBY_STOPS = 2
MOVES_TRIED = 20  # in a step, to find one worth a load flow: limits are cheap to check and a load flow is not

# The load flow of a lap. Finer steps and more samples price a plan better, and take longer in proportion.
LAP_STEP_S = 3.0
SCATTER_SAMPLES = 6  # of the departures, so that a plan does not lean on exact timing. It must be even
MOST_SCATTER_S = 4.0  # the scatter's deviation is the site's `extra_dwell_s`, up to this
MOST_SCATTER_DEVIATIONS = 2  # with so few samples, one far draw would weigh too much
