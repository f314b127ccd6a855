"""The layouts of format 1, whose files did not name the fields of their records. Never change them."""

from metropace.service.journal.layouts import Layout


def _layout(names: str, **inner: Layout) -> Layout:
    """Take the fields in order, and by keyword the layouts of those that hold records."""
    return {name: inner.get(name) for name in names.split()}


_RESTRICTION = _layout("track start_m end_m speed_m_s")
_SCOPE = _layout("line stops trains")
_DIRECTIVES = _layout(
    "taken_over held aim energy_priority power_limits restrictions",
    taken_over=_SCOPE,
    held=_SCOPE,
    power_limits=_layout("substation limit_w"),
    restrictions=_RESTRICTION,
)
_CONDITIONS = _layout(
    "circuit tripped restrictions",
    circuit=_layout("stops dwells_s runs_s turns trains headway_s"),
    restrictions=_RESTRICTION,
)
_PLAN = _layout("conditions dwells_s runs_s obstacle", conditions=_CONDITIONS)
_MEMORY = _layout("plan old_offsets_s from_s until_s", plan=_PLAN)
_TRAIN_REPORT = _layout(
    "train trip stop at_stop ready track position_m speed_m_s arrival_s departure_s time_s quality"
)

SEGMENT: Layout = {
    "opening": _layout("at controller memory sequence", memory=_MEMORY),
    "cycle": _layout("at failed"),
    "seen": _layout(
        "traffic traffic_age_s substations epoch directives sending planner_fault answers",
        traffic=_layout("time_s trains restrictions", trains=_TRAIN_REPORT, restrictions=_RESTRICTION),
        substations=_layout("value quality source_time_s age_s"),
        directives=_DIRECTIVES,
        answers=_layout("train epoch sequence outcome"),
    ),
    "trip": _layout("id route train calls", calls=_layout("stop arrival_s departure_s")),
    "plan": _PLAN,
    "command": _layout("train trip stop earliest_departure_s level sequence expiry_s epoch reason"),
    "acknowledgement": _layout("at epoch sequence train outcome"),
    "alarm": _layout("at alarm subject event rank cause"),
    "action": _layout("at operator action"),
}

# The daemon's state, wherever it was kept: in the journal, in state.json or in etcd.
STATE = _layout(
    "mode site_mode epoch revision directives memory model lost followed home flag choice deposed",
    directives=_DIRECTIVES,
    memory=_MEMORY,
    choice=_layout("mode at"),
)
