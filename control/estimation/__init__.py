"""Completes the reports of an ATS that gives less than a train's stop, times, position and speed.

`estimator` is the way in. A report that names no stop goes to that train's `follower`, which keeps a
`window` of time for each arrival and departure. A report that names its stop needs only `filling`.
"""
