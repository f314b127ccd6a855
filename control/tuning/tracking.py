"""The numbers by which reports are believed, trains are predicted, and commands and plans are renewed."""

# Believing a report.
OVERSPEED = 1.5  # times the top speed. The margin keeps a wrong speed in the site from discarding a train
POSITION_ERROR_M = 200.0  # wide, so that it does not matter which end of a train the ATS reports
MOVING_M_S = 1.0  # a train that reports this speed cannot stay where it is
FURTHEST_M = 1e8  # no chainage is this large, so such a number is noise

# Believing a speed restriction. Anything slower is a closed track, under which no run can be planned.
SLOWEST_RESTRICTION_M_S = 0.25
LONGEST_RUN_S = 20_000.0

# The end of a duty.
STABLING_S = 15.0  # a train still reported this long after its last dwell is out of service, and not late
TO_DEPOT_S = 3600.0  # a train that moves later than this after its duty is at work on something unknown
MISSING_S = 120.0  # a duty this far from both its ends should have a train on the line

# Predicting a dwell.
DEMAND_DOUBT = 0.05  # either way: in Assis's example, low demand is nine tenths of high
MOST_DWELL_PER_HEADWAY = 0.49  # the laws are defined only below a half
# A shorter overstay is taken to be about to end. It is the length of an incident in the `everyday` scenario.
USUAL_INCIDENT_S = 25.0

# Renewing a command.
RETRY_S = 2.0  # after a refusal: soon enough for the same dwell, without asking again in every cycle
HANDOVER_LIFETIME_S = 5.0  # of a command that only restores the timetable, which need not last
SAME_DEPARTURE_S = 0.05  # leaving this much sooner is not worth a command; any later time must be sent
RENEWED_AT_SHARE = 1 / 2  # of a command's life, which leaves the other half for retries
HOLD_RENEWALS = 3  # in a command's life. An operator's hold must outlast one lost renewal

# Changing plans.
CIRCUIT_CHECK_S = 60.0  # between searches for the timetable's loop, which are too slow for every cycle
REPLAN_S = 1800.0  # at the least between plans for one timetable, since moving to a plan takes many minutes
# Seconds of a plan's offset gained per second. Trains can wait at will, but catch up only with their margins.
RISE_RATE = 0.2
FALL_RATE = 0.03
LONGEST_WAIT_S = 600.0  # for a move between plans to begin again, after the ATS's clock steps back

# The regulation laws divide by their control limits, so a leg with no margin is given this much.
LEAST_CONTROL_S = 0.1
