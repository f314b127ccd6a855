"""Plans of dwells and running times, and the planners that make them outside the cycle."""
