"""The numbers that tune recovery from a large delay. `recovery.predictive` states its equations."""

from metropace.railway.settings.regulation import Aim

# When recovery runs.

# The programme is posed this often. More often would follow an incident more closely, at a cost in time.
PERIOD_S = 5.0
# Recovery begins at the site's `large_delay_s`, and ends only when no delay is over this, so that it does
# not switch on and off around one threshold.
RECOVERED_S = 20.0
# It times this many departures of each train. More would see more turn-backs, and take longer to solve.
VISITS_AHEAD = 12

# Its cost. Weights are against 1 for the square of a headway's deviation, and are matters of judgement.

# The square of a delay draws the line back to its timetable. Under the headway aim it only keeps the whole
# line from drifting later.
DELAY_WEIGHTS = {Aim.TIMETABLE: 0.03, Aim.HEADWAY: 0.001}
# Each second of delay has this price too. It is linear, so that a small gap holds nobody.
DELAY_PRICES_S = {Aim.TIMETABLE: 3.5, Aim.HEADWAY: 0.0}
# Where levels have no effect, a held train cannot run faster afterwards, so it stays late and misses the
# plan's timing for a lap. Its delay then has this price, which was chosen by trial: a lower one holds more
# trains and evens the headways better, but soon uses more energy than no regulation at all.
DELAY_PRICES_WITHOUT_LEVELS_S = {Aim.TIMETABLE: 40.0, Aim.HEADWAY: 0.0}
# A change of pace from one leg to the next costs energy. This weight is multiplied by the energy priority.
PACE_WEIGHT = 0.2
# Beyond the site's `max_headway_percent` a train is full and leaves passengers behind, so that part of a gap
# is weighed again.
CROWDING_WEIGHT = 1.0

# Its constraints and its solver.

# A train starts and stops no harder than this, in working out how soon one can follow another into a
# platform. It also stands in for a site that states no rates.
BRISKEST_M_S2 = 1.0
# Where a floor and a ceiling on a delay meet, the solver needs this much room between them.
BOUND_TOLERANCE_S = 0.5
# A hold is counted from the arrival if the train's slack is no more than this share of the longest hold. The
# less slack it has, the likelier it is to arrive after its time.
SMALL_SLACK_SHARE = 0.5
# The solver stops at this relative gap and infeasibility, since delays are rounded to a tenth of a second.
SOLVER_TOLERANCE = 1e-4

# Incidents and holds.

# A train is detained once it is unready for this long beyond both its usual dwell and its planned departure.
# A shorter time would take slow passengers for an incident, and a longer one lets the next train leave.
DETAINED_S = 12.0
# The train behind a detained one is held for this long at a time. The hold is renewed at each review, so it
# outlasts a late report, and lapses soon after the way clears.
BLOCKED_HOLD_S = 6.0
# After a train was last seen kept, its delay from recovery is ignored for this long. By then a programme has
# been posed and solved that knows it to be free.
FREED_S = 2 * PERIOD_S
