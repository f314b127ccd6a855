"""Regulation by headway, for an ATS that gives no timetable.

The controller lays out times of its own: each train gets a `path` round the line from where it is seen, and
`spacing` moves the paths until the headways are even. `working_times` offers them as a timetable, so every
regulator works as it does with one. No train knows these times, and they bind nobody but the controller.
"""
