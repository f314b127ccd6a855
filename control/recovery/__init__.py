"""Recovery brings the whole line back after a large delay.

`incidents` finds the late and stuck trains. `departures` lists what is to come, `predictive` poses the
quadratic programme for it, and `programme` solves that. `cadence` says when, and `holds` turns the delays
that result into the time at which each train is released.
"""
