"""Each public Python name of the release is where it was, and is built and read as it was."""

import asyncio

import pytest

from metropace.adapters.ats import AtsAdapter, AtsView
from metropace.adapters.link import REQUEST_TIMEOUT_S, LinkStatus, PlantClock, keep_connected
from metropace.config.links import AtsLink, Credentials
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip

# Each has the fields that had to be given, in their order, and then the others with their defaults.
RECORDS = {
    AtsView: ("timetable traffic received_s", {}),
    LinkStatus: ("name protocol", {"connected": False, "error": "", "connections": 0, "values_read": 0}),
    PlantClock: ("", {"speed": 1.0}),
    AtsLink: ("host port", {"adapter": "opcua", "credentials": None}),
    Credentials: (
        "folder",
        {
            "user": "",
            "password_file": None,
            "password_env": "",
            "certificate_file": None,
            "key_file": None,
            "trust_simulators": False,
        },
    ),
    Command: ("train trip stop earliest_departure_s level sequence expiry_s epoch reason", {}),
    Restriction: ("track start_m end_m speed_m_s", {}),
    Traffic: ("time_s trains", {"restrictions": ()}),
    TrainReport: (
        "train trip stop at_stop ready track position_m speed_m_s arrival_s departure_s time_s quality",
        {},
    ),
    Timetable: ("trips", {}),
    Trip: ("id route train calls", {}),
    Call: ("stop arrival_s departure_s", {}),
}


@pytest.mark.parametrize("record", RECORDS)
def test_a_record_is_built_by_position_or_by_name_and_keeps_its_defaults(record):
    required, defaults = RECORDS[record]
    values = {name: f"its {name}" for name in [*required.split(), *defaults]}
    by_position = record(*values.values())
    assert by_position == record(**values)
    assert {name: getattr(by_position, name) for name in values} == values
    bare = record(*required.split())
    assert {name: getattr(bare, name) for name in defaults} == defaults


@pytest.mark.parametrize("record", [AtsView, Command, Restriction, Traffic, TrainReport, Trip, Call])
def test_a_named_tuple_is_still_one(record):
    names = RECORDS[record][0].split()
    built = record(*names)._replace(**{names[0]: "changed"})
    assert list(built)[: len(names)] == ["changed", *names[1:]]
    assert list(built._asdict())[: len(names)] == names


def test_the_enumerations_keep_their_members():
    for text in ("applied", "repeated", "expired", "too-late", "deposed", "invalid", "unanswered"):
        assert Outcome[text.upper().replace("-", "_")] == text
    for text in ("good", "questionable", "invalid"):
        assert Quality[text.upper()] == text


def test_an_adapter_needs_no_more_methods_than_it_did():
    asked = {name for name in [*vars(AtsAdapter), *AtsAdapter.__annotations__] if not name.startswith("_")}
    assert asked == {"status", "run", "latest", "send"}


def test_a_timetable_gives_its_duties_and_its_span():
    calls = (Call("Luz", 100.0, 120.0), Call("República", 200.0, 220.0))
    timetable = Timetable((Trip("A1", "down", "A", calls),))
    assert [visit.stop for visit in timetable.duties["A"].visits] == ["Luz", "República"]
    assert (timetable.start_s, timetable.end_s) == (100, 220)


def test_the_clock_and_the_time_out():
    clock = PlantClock(20)
    assert clock.now_s() <= clock.now_s()
    assert (clock.wall_s(10), REQUEST_TIMEOUT_S) == (0.5, 2)


async def test_keep_connected_runs_a_session_again_and_keeps_the_status():
    status = LinkStatus("ats", "acme")
    errors = []

    async def session():
        errors.append(status.error)
        status.up()
        if len(errors) == 2:
            raise asyncio.CancelledError
        raise OSError("cut")

    with pytest.raises(asyncio.CancelledError):
        await keep_connected(session, status, first_retry_s=0.001)
    assert (errors, status.connected, status.connections) == (["", "cut"], True, 2)
    status.down("gone")
    assert (status.connected, status.error) == (False, "gone")
