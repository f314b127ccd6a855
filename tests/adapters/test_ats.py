import asyncio
import json
import math
import struct
import sys
import threading
from collections import namedtuple
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import Mock

import pytest
from asyncua import Client, ua

from metropace.adapters.link import PlantClock, Timeouts
from metropace.adapters.opcua import ats_codec
from metropace.config.links import LOOPBACK
from metropace.railway.ats import AtsTerms
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Traffic, TrainReport, sighting
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.simulators.servers.ats import AtsServer
from metropace.simulators.servers.opcua_core import create_server
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.ats import COMMAND, DAY, STANDING, TIMETABLE, TRAFFIC, ats_adapter
from support.links import Relay, serving, set_server_state

LATER = Timetable((Trip("103", "west", "T1", (Call("Luz", 21900.0, 21930.0),)),))


class Bench:
    """An ATS server that gives each command the outcome named as its reason, or else TOO_LATE."""

    def __init__(self):
        self.port = free_port()
        self.commands = []
        self.server = self.new_server()

    def new_server(self):
        return AtsServer(LOOPBACK, self.port, DAY, self._apply)

    def _apply(self, command):
        self.commands.append(command)
        return Outcome(command.reason) if command.reason in list(Outcome) else Outcome.TOO_LATE


@pytest.fixture
async def bench():
    bench = Bench()
    async with serving(bench.server):
        await bench.server.publish(TIMETABLE, TRAFFIC)
        yield bench


@pytest.fixture
async def ats(bench):
    ats = ats_adapter(bench.port)
    async with running(ats.run()):
        await until(ats.latest)
        yield ats


async def test_trains_and_timetable_arrive_unchanged(ats):
    assert ats.latest().traffic == TRAFFIC
    assert ats.latest().timetable == TIMETABLE
    assert ats.status.connected


async def test_a_gateway_may_leave_out_what_the_site_says_that_its_ats_does_not_give(bench, ats):
    seen = sighting(train="T1", track="1", position_m=450.0, time_s=21611.0)
    await bench.server.publish(TIMETABLE, Traffic(21611.0, (seen._replace(speed_m_s=math.nan),)))
    await until(lambda: ats.latest().traffic.time_s == 21611.0)
    assert ats.latest().traffic.trains[0].quality is Quality.INVALID

    unset = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData))
    await bench.server._server.write_attribute_value(ua.NodeId("Ats.Timetable", 2), unset)
    coarse = ats_adapter(bench.port, terms=AtsTerms(gives_speed=False, gives_timetable=False))
    async with running(coarse.run()):
        await until(coarse.latest)
    assert (coarse.latest().traffic.trains, coarse.latest().timetable.trips) == ((seen,), ())


async def test_the_start_of_the_service_day_is_read_again_when_the_clock_restarts(bench, ats):
    async def origin_s_after(start, time_s):
        await bench.server._server.get_node("ns=2;s=Ats.ServiceDayStart").write_value(start)
        await bench.server.publish(TIMETABLE, TRAFFIC._replace(time_s=time_s))
        await until(lambda: ats.latest().traffic.time_s == time_s)
        return ats.latest().origin_s

    assert ats.latest().origin_s == 1772420400  # 2 March 2026, 03:00 UTC
    assert await origin_s_after(datetime(2026, 3, 3, 7, tzinfo=UTC), 5.0) == 1772420400 + 28 * 3600
    assert await origin_s_after(datetime(1601, 1, 1, tzinfo=UTC), 70.0) is None
    assert ats.status.connections == 1


async def test_a_foreign_client_decodes_the_model_from_its_definitions(bench):
    client = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", Path(__file__).with_name("foreign_ats_client.py")),
        f"opc.tcp://{LOOPBACK}:{bench.port}",
        stdout=asyncio.subprocess.PIPE,
    )
    seen = json.loads((await client.communicate())[0])

    assert (seen["traffic"]["Time"], seen["traffic"]["TimetableVersion"]) == (21610.0, 1)
    assert math.isnan(seen["traffic"]["Trains"][0]["Departure"])
    assert seen["traffic"]["Trains"][1] == {
        **{"Train": "T2", "Trip": "102", "Stop": "Butantã", "Track": "2", "AtStop": False, "Ready": True},
        **{"Position": 8000.0, "Speed": 17.5, "Arrival": 21500.0, "Departure": 21530.0, "Time": 21609.0},
        "Quality": 1,
    }
    assert seen["quality"] == "Questionable"
    calls = [
        {"Stop": "Luz", "Arrival": 21600.0, "Departure": 21630.0},
        {"Stop": "República", "Arrival": 21720.0, "Departure": 21745.0},
    ]
    trips = [{"Id": "101", "Route": "west", "Train": "T1", "Calls": calls}]
    assert seen["timetable"] == {"Version": 1, "Trips": trips}
    assert seen["day"] == "2026-03-02T03:00:00+00:00"
    assert seen["outcomes"] == ["TooLate"]
    assert bench.commands == [COMMAND]


async def test_each_command_gets_its_own_outcome(bench, ats):
    outcomes = [outcome for outcome in Outcome if outcome not in (Outcome.UNANSWERED, Outcome.NO_SET_POINT)]
    commands = [COMMAND._replace(reason=outcome.value) for outcome in outcomes]
    assert await ats.send(commands) == outcomes
    assert bench.commands == commands
    assert await ats.send(commands[:1]) == [Outcome.APPLIED]
    assert await ats.send([]) == []


async def test_the_server_refuses_arguments_that_are_not_commands(bench):
    async with Client(f"opc.tcp://{LOOPBACK}:{bench.port}") as client:
        for arguments in ([], [5], [["hold"]]):
            with pytest.raises(ua.uaerrors.BadInvalidArgument):
                await client.get_node("ns=2;s=Ats").call_method("2:SendCommands", *arguments)
    assert bench.commands == []


async def test_a_timetable_is_one_object_until_it_changes(bench, ats):
    first = ats.latest().timetable
    await bench.server.publish(TIMETABLE, TRAFFIC._replace(time_s=21611.0))
    await until(lambda: ats.latest().traffic.time_s == 21611)
    assert ats.latest().timetable is first

    await bench.server.publish(LATER, TRAFFIC._replace(time_s=21612.0))
    await until(lambda: ats.latest().traffic.time_s == 21612)
    assert ats.latest().timetable == LATER
    assert ats.status.connections == 1


async def test_a_large_timetable_is_coded_off_the_event_loop(bench, ats, monkeypatch):
    threads = []
    for name in ("encode_timetable", "decode_timetable"):

        def spy(*arguments, code=getattr(ats_codec, name)):  # noqa: B008
            threads.append(threading.current_thread())
            return code(*arguments)

        monkeypatch.setattr(ats_codec, name, spy)
    calls = tuple(Call(f"stop {number}", 90.0 * number, 90.0 * number + 25) for number in range(30))
    large = Timetable(tuple(Trip(str(number), "west", f"T{number % 40}", calls) for number in range(1000)))

    await bench.server.publish(large, TRAFFIC)
    await until(lambda: len(ats.latest().timetable.trips) == 1000)
    assert ats.latest().timetable == large
    assert len(threads) == 2
    assert threading.current_thread() not in threads


async def test_the_view_ages_while_the_ats_time_stands_still(bench, ats):
    received_s = ats.latest().received_s
    await bench.server.publish(TIMETABLE, Traffic(TRAFFIC.time_s, ()))
    await until(lambda: not ats.latest().traffic.trains)
    assert ats.latest().received_s == received_s

    await bench.server.publish(TIMETABLE, Traffic(TRAFFIC.time_s + 1, ()))
    await until(lambda: ats.latest().received_s > received_s)


@pytest.mark.parametrize("timetable", [TIMETABLE, LATER], ids=["same timetable", "new timetable"])
async def test_the_link_returns_after_a_restart(bench, ats, timetable):
    before = ats.latest().timetable
    await bench.server.stop()
    await until(lambda: not ats.status.connected)
    assert await ats.send([COMMAND]) == [Outcome.UNANSWERED]

    async with serving(bench.new_server()) as server:  # its versions start from 1 again
        await server.publish(timetable, TRAFFIC._replace(time_s=21700.0))
        await until(lambda: ats.latest().traffic.time_s == 21700)
        assert ats.latest().timetable == timetable
        assert (ats.latest().timetable is before) == (timetable is TIMETABLE)
        assert await ats.send([COMMAND]) == [Outcome.TOO_LATE]
    assert bench.commands == [COMMAND]


async def test_the_adapter_waits_for_the_first_traffic():
    bench = Bench()
    async with serving(bench.server), serving(Relay(bench.port)) as relay:
        ats = ats_adapter(relay.port)
        async with running(ats.run()):
            await until(lambda: b"Ats.Traffic" in relay.sent)
            assert ats.latest() is None
            await bench.server.publish(TIMETABLE, TRAFFIC)
            await until(ats.latest)
        assert relay.sent.count(b"HELF") == 1  # the greeting that opens a connection


async def test_a_frozen_ats_is_noticed(bench):
    async with serving(Relay(bench.port)) as relay:
        ats = ats_adapter(relay.port)
        async with running(ats.run()):
            await until(ats.latest)
            relay.freeze()
            assert await ats.send([COMMAND]) == [Outcome.UNANSWERED]
            await until(lambda: not ats.status.connected)
            assert "no answer" in ats.status.error
            relay.thaw()
            await until(lambda: ats.status.connected)


async def test_a_server_without_the_model_is_named_as_the_cause():
    port = free_port()
    ats = ats_adapter(port)
    async with await create_server("empty", LOOPBACK, port), running(ats.run()):
        assert "no namespace urn:metropace:ats:1" in await until(lambda: ats.status.error)


async def test_a_taken_port_raises_os_error(bench):
    with pytest.raises(OSError, match="address already in use"):
        await bench.new_server().start()


@pytest.mark.parametrize(
    ("decode", "body", "cause"),
    [
        (ats_codec.decode_traffic, struct.pack("<dIi", 0, 1, 2**31 - 1), "AtsTraffic is cut short"),
        (ats_codec.decode_traffic, struct.pack("<dIiih", 0, 1, 0, 0, 0), "2 bytes too many"),
        (ats_codec.decode_traffic, struct.pack("<dIi", math.nan, 1, 0), "has the time nan"),
        (
            ats_codec.decode_timetable,
            struct.pack("<Iii1siii", 1, 1, 1, b"9", -1, -1, 0),
            "trip 9 has no calls",
        ),
        (ats_codec.decode_outcome, -1, "-1 is not an AtsOutcome"),
    ],
)
def test_malformed_values_are_refused_with_their_cause(decode, body, cause):
    with pytest.raises(ValueError, match=cause):
        decode(body)


async def test_a_train_without_a_position_is_invalid(bench, ats):
    await bench.server.publish(TIMETABLE, Traffic(21611.0, (STANDING._replace(position_m=math.nan),)))
    await until(lambda: ats.latest().traffic.time_s == 21611)
    assert ats.latest().traffic.trains[0].quality is Quality.INVALID


# The adapter counts checks that the server has answered, so a busy machine cannot make these run out.
QUICK_CHECKS = {"subscription_check_s": 0.05, "subscription_grace_s": 0.3}


def subscriptions(bench):
    return bench.server._server.iserver.subscription_service


async def test_a_subscription_that_the_server_drops_in_silence_is_made_again(bench, caplog):
    service = subscriptions(bench)
    ats = ats_adapter(bench.port, **QUICK_CHECKS)
    async with running(ats.run()):
        await until(ats.latest)
        await service.delete_subscriptions(list(service.subscriptions))
        later = TRAFFIC._replace(time_s=TRAFFIC.time_s + 45)
        await bench.server.publish(TIMETABLE, later)
        await until(lambda: ats.latest().traffic == later)
    assert ats.status.connections == 2
    assert any("does not send" in getattr(record, "error", "") for record in caplog.records)


async def test_a_quiet_line_keeps_its_link_until_the_keep_alives_stop(bench, monkeypatch, caplog):
    service = subscriptions(bench)
    create = service.create_subscription

    async def with_a_cycle(wanted, *arguments, **options):
        wanted.RequestedPublishingInterval = 10  # as most servers revise it
        return await create(wanted, *arguments, **options)

    monkeypatch.setattr(service, "create_subscription", with_a_cycle)
    ats = ats_adapter(bench.port, **QUICK_CHECKS)
    async with running(ats.run()):
        await until(ats.latest)
        # Two keep-alives of 0.2 s and the grace are 14 checks.
        checks = Mock(wraps=ats._session.require_running)
        monkeypatch.setattr(ats._session, "require_running", checks)
        await until(lambda: checks.call_count > 30)
        assert ats.status.connections == 1
        await service.delete_subscriptions(list(service.subscriptions))
        await until(lambda: ats.status.connections == 2)
    assert any("keep-alives" in getattr(record, "error", "") for record in caplog.records)


async def test_a_server_that_is_not_running_is_not_commanded(bench, ats):
    await set_server_state(bench.server, ua.ServerState.Test)
    assert await ats.send([COMMAND]) == [Outcome.UNANSWERED]
    await until(lambda: "state is Test, not Running" in ats.status.error)
    assert (ats.status.connected, bench.commands) == (False, [])
    await set_server_state(bench.server, ua.ServerState.Running)
    await until(lambda: ats.status.connected)
    assert await ats.send([COMMAND]) == [Outcome.TOO_LATE]


def with_one_more_field(record):
    """The record's class as a later release might have it, with a new field in front of the others."""
    wider = namedtuple(record.__name__, ["new", *record._fields], defaults=record._field_defaults.values())
    return lambda **fields: wider(new="not on the wire", **fields)


def test_a_record_may_gain_a_field_with_no_change_on_the_wire(monkeypatch):
    bodies = (
        ats_codec.encode_traffic(TRAFFIC, 7),
        ats_codec.encode_timetable(TIMETABLE, 7),
        ats_codec.encode_command(COMMAND),
    )
    for record in (Traffic, TrainReport, Restriction, Trip, Call, Command):
        monkeypatch.setattr(ats_codec, record.__name__, with_one_more_field(record))
    traffic, _ = ats_codec.decode_traffic(bodies[0])
    timetable, _ = ats_codec.decode_timetable(bodies[1])
    command = ats_codec.decode_command(bodies[2])
    assert {traffic.new, traffic.trains[0].new, timetable.trips[0].new, command.new} == {"not on the wire"}
    assert bodies == (
        ats_codec.encode_traffic(traffic, 7),
        ats_codec.encode_timetable(timetable, 7),
        ats_codec.encode_command(command),
    )


async def test_a_deadline_that_the_library_turns_into_its_own_cancellation_leaves_commands_unanswered(
    ats, monkeypatch
):
    """asyncua does so when an answer comes in the same turn of the event loop as the deadline."""

    class CancelledWithResult(asyncio.CancelledError):
        pass

    async def answered_at_the_deadline(commands):
        try:
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            raise CancelledWithResult from None

    monkeypatch.setattr(ats._session, "send", answered_at_the_deadline)
    monkeypatch.setattr(ats, "_clock", PlantClock(timeouts=Timeouts(request_s=0.01)))
    assert await asyncio.create_task(ats.send([COMMAND])) == [Outcome.UNANSWERED]

    sending = asyncio.create_task(ats.send([COMMAND]))
    await asyncio.sleep(0)
    sending.cancel()
    with pytest.raises(asyncio.CancelledError):
        await sending
