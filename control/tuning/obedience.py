"""The numbers by which trains are judged to obey. `obedience.scores` says how the evidence is added up."""

# The evidence of one departure or run, in points.

# No single one counts for more than this, since any one may have a cause that we cannot see.
MOST_POINTS = 2.0
# A late train that leaves as soon as it is free to speaks this much against a late release. It says little,
# but without it a day of delays would gather only evidence for one.
EXCUSED_POINTS = 0.5
# Departures that differ by less are the same, since an ATS may count in whole seconds.
DEPARTURE_ERROR_S = 1.5
# This is the deviation of a run about its level's time, where the ATS gives exact times. It allows for an ATS
# that counts in whole seconds.
RUN_ERROR_S = 1.0
# Two levels whose times are closer than this cannot be told apart.
LEAST_LEVEL_GAP_S = 1.5
# A run that takes this many deviations longer than both levels was slowed by something else.
SLOW_RUN_DEVIATIONS = 2.0
# A run that is slower than its command counts only while at most this share of the last runs were slowed by
# something else. A higher share finds an ignored level sooner on a busy line, and risks a false alarm.
MOST_SLOW_SHARE = 0.1
RUNS_REMEMBERED = 40
# The site's times are corrected from no fewer runs than this, of which one may then be a stray.
FEWEST_PACES = 3
# A train may be kept at its stop until the one ahead has been gone from the next stop for this long.
CLEARING_S = 15.0
# This many commands are remembered for each train. At one a cycle, they must reach back past a departure.
COMMANDS_KEPT = 256

# Verdicts. Higher scores take longer to find a fault, and are less likely to be reached by chance.

# A train is named at this score, which is five plain cases more against it than for it.
TRAIN_POINTS = 10.0
# A lever is given up at this one, which two trains cannot reach by themselves.
LINE_POINTS = 24.0
# While a lever is in use, a score falls by a point in this time, so that rare chances never add up.
FADING_S = 900.0
# Tests must win this many points to bring a lever back. It doubles with each loss, up to the second number,
# so that an ATS which passes the tests and fails in service does not switch the lever on and off.
RETURN_POINTS = 8.0
MOST_RETURN_POINTS = 64.0

# Tests of a lever.

# One departure in this time carries a test. More would bring a lever back sooner, and delay more trains.
TEST_PERIOD_S = 60.0
# Where times are estimated or the ATS's own level is a guess, everyday commands may never show a level to be
# ignored. One is then tested after this long without evidence, which costs one train a few seconds.
UNCHECKED_S = 600.0
# From this score of the line, which one failed test reaches, such tests go on at the full rate.
SUSPECT_POINTS = 1.5
# A test changes a run by at least this much beyond the reports' error, so that one run can show it.
LEAST_TESTED_GAP_S = 3.0
