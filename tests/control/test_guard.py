import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metropace.control.guard import guard
from metropace.railway.commands import Command
from metropace.railway.settings.regulation import Limits, Settings

SETTINGS = Settings(
    limits=Limits(early_departure_s=6, max_hold_s=120, max_plan_offset_s=60, command_lifetime_s=30)
)
SOUND = Command(
    "01", "trip", "stop", earliest_departure_s=1000, level=2, sequence=1, expiry_s=1010, epoch=1, reason=""
)


@pytest.mark.parametrize(
    ("asked", "arrival_s", "given_instead"),
    [
        ({"earliest_departure_s": 993.9}, 976, {"earliest_departure_s": 994}),
        ({"earliest_departure_s": 1181}, 976, {"earliest_departure_s": 1180}),
        ({"earliest_departure_s": 9999}, 1300, {"earliest_departure_s": 1420}),
        ({"earliest_departure_s": math.nan}, 976, {"earliest_departure_s": 1000}),
        ({"earliest_departure_s": math.inf}, 976, {"earliest_departure_s": 1000}),
        ({"level": 5}, 976, {"level": 4}),
        ({"level": -1}, 976, {"level": 0}),
        ({"level": 2.5}, 976, {"level": 0}),
        ({"level": 2.0}, 976, {"level": 0}),
        ({"level": True}, 976, {"level": 0}),
        ({"level": math.nan}, 976, {"level": 0}),
        ({"level": "2"}, 976, {"level": 0}),
        ({"earliest_departure_s": None}, 976, {"earliest_departure_s": 1000}),
        ({"expiry_s": -math.inf}, 976, {"expiry_s": 1010}),
        ({"expiry_s": 980}, 976, {"expiry_s": 1010}),
        ({"expiry_s": 1011}, 976, {"expiry_s": 1010}),
        ({"expiry_s": math.nan}, 976, {"expiry_s": 1010}),
    ],
)
def test_a_command_outside_the_limits_is_brought_to_them(asked, arrival_s, given_instead):
    guarded = guard(
        SOUND._replace(**asked), SETTINGS, timetabled_s=1000, arrival_s=arrival_s, now_s=980, slowest_level=4
    )
    assert guarded == SOUND._replace(**given_instead, reason="; limited by the guard")


@pytest.mark.parametrize("departure_s", [994, 1000, 1180])
def test_a_sound_command_passes_untouched(departure_s):
    command = SOUND._replace(earliest_departure_s=departure_s)
    assert guard(command, SETTINGS, timetabled_s=1000, arrival_s=976, now_s=980, slowest_level=4) is command


@given(st.floats(), st.integers() | st.floats(), st.floats())
def test_nothing_gets_past(departure_s, level, expiry_s):
    asked = SOUND._replace(earliest_departure_s=departure_s, level=level, expiry_s=expiry_s)
    guarded = guard(asked, SETTINGS, timetabled_s=1000, arrival_s=976, now_s=980, slowest_level=4)
    assert 994 - 1e-5 <= guarded.earliest_departure_s <= 1180 + 1e-5
    assert type(guarded.level) is int
    assert 0 <= guarded.level <= 4
    assert 980 < guarded.expiry_s <= 1010
