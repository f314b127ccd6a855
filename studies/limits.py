"""The defaults and ranges of a study. The command line reads them for its help, so this imports nothing."""

DURATION_S = 3600
WARM_UP_S = 600

# These are far beyond any real study, and catch a slip of the hand.
LONGEST_S = 200_000
MOST_TRAINS = 1000
MOST_JOBS = 4096
