"""Users' adapters may build these records by position, so their fields may only be added to at the end."""

import pytest

from metropace.railway.commands import Answer, Command
from metropace.railway.directives import Directives, PowerLimit, Scope
from metropace.railway.line import Restriction
from metropace.railway.observations import Reading, Traffic, TrainReport
from metropace.railway.timetable import Call, Trip

RELEASED_FIELDS = {
    Command: "train trip stop earliest_departure_s level sequence expiry_s epoch reason",
    Answer: "train epoch sequence outcome",
    PowerLimit: "substation limit_w",
    Scope: "line stops trains",
    Directives: "taken_over held aim energy_priority power_limits restrictions",
    Restriction: "track start_m end_m speed_m_s",
    Reading: "value quality source_time_s age_s",
    TrainReport: (
        "train trip stop at_stop ready track position_m speed_m_s arrival_s departure_s time_s quality"
    ),
    Traffic: "time_s trains restrictions",
    Call: "stop arrival_s departure_s",
    Trip: "id route train calls",
}


@pytest.mark.parametrize("record", RELEASED_FIELDS)
def test_a_new_field_comes_last_and_has_a_default(record):
    released = tuple(RELEASED_FIELDS[record].split())
    assert record._fields[: len(released)] == released
    assert set(record._fields[len(released) :]) <= set(record._field_defaults)


def test_a_scope_covers_its_trains_and_its_stops():
    scope = Scope(stops=("B1",), trains=("07",))
    assert scope.covers("07", "A1")
    assert scope.covers("01", "B1")
    assert not scope.covers("01", "A1")
    assert Scope(line=True).covers("01", "A1")
