"""The numbers that tune how substations' readings correct the model, and when they raise an alarm.

A mean gains one sample in each cycle that has a usable reading, so at best one a second.
"""

# The running means forget over this many samples. More would smooth better and follow a change more slowly.
MEMORY_SAMPLES = 600
# The estimate of the auxiliaries is trusted in full after this many comparisons with the meters. A mismatch
# must last as many to raise an alarm, so that one disturbance does not.
SETTLING_SAMPLES = 300

# Below this current a rectifier may be blocked, and its busbar then says nothing of its no-load voltage.
CONDUCTING_A = 50.0
# A no-load voltage is corrected by at most this share, so that a faulty transducer cannot ruin the model.
LARGEST_VOLTAGE_CORRECTION = 0.1
# A corrected voltage stays this far below the one at which braking trains begin to cut back.
CUTBACK_CLEARANCE_V = 1
# A smaller correction is not worth building a new solver.
RESOLUTION_V = 2.0

# A mismatch is these shares of the site's no-load voltage, and of the modelled power. Smaller errors are
# corrected in silence.
VOLTAGE_ALARM_SHARE = 0.03
POWER_ALARM_SHARE = 0.2

# A train is hindered if it is this much slower than its run, which is more than a wrong mass or a weak motor
# explains.
HINDERED_M_S = 5.0
# With more than this share of trains hindered, the model cannot say what they draw, and is not blamed.
HINDERED_SHARE = 0.01

# A voltage reading is possible between these multiples of the no-load voltage. The range is wide, since it is
# only to catch nonsense, and a dead busbar may read a little below zero.
LOWEST_VOLTAGE_SHARE = -0.1
HIGHEST_VOLTAGE_SHARE = 2
