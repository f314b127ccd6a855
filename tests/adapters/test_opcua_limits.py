import asyncio
import contextlib
import struct
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metropace.adapters.opcua.size_limit import SizeLimit
from metropace.config.links import LOOPBACK, Credentials
from metropace.railway.commands import Outcome
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.simulators.servers.opcua import OpcUaServer
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.ats import COMMAND, TIMETABLE, TRAFFIC, ats_adapter, serving_ats
from support.links import serving
from support.substations import opcua_link

MIB = 2**20
HUGE_HEADER = b"MSGF" + struct.pack("<I", 16 * MIB + 1)


@pytest.fixture(scope="module")
def credentials(tmp_path_factory):
    return Credentials(tmp_path_factory.mktemp("state"), "regulator", trust_simulators=True)


def timetable_of(mebibytes):
    return Timetable(tuple(Trip(str(n), "west", "T1", (Call("x" * MIB, n, n),)) for n in range(mebibytes)))


async def test_a_whole_day_fits(line4, credentials):
    async with serving_ats(credentials, line4.timetable) as bench:
        ats = ats_adapter(bench.port, credentials)
        async with running(ats.run()):
            assert (await until(ats.latest)).timetable == line4.timetable


@pytest.mark.slow
async def test_an_answer_past_the_limit_is_refused_and_the_link_returns():
    async with serving_ats(timetable=timetable_of(17)) as bench:
        ats = ats_adapter(bench.port)
        async with running(ats.run()):
            await until(lambda: "sent a message larger than the limit of 16 MiB" in ats.status.error)
            assert ats.latest() is None
            await bench.server.publish(TIMETABLE, TRAFFIC)
            await until(ats.latest)


async def test_an_answer_is_not_held_to_the_servers_limit_on_requests():
    async with serving_ats(timetable=timetable_of(2)) as bench:
        bench.server._server.limits.max_message_size = MIB
        ats = ats_adapter(bench.port)
        async with running(ats.run()):
            assert len((await until(ats.latest)).timetable.trips) == 2


async def test_a_request_past_the_limit_is_not_applied():
    async with serving_ats() as bench:
        ats = ats_adapter(bench.port)
        async with running(ats.run()):
            await until(ats.latest)
            assert await ats.send([COMMAND._replace(reason="x" * 17 * MIB)]) == [Outcome.UNANSWERED]
            await until(lambda: ats.status.connections == 2)
            assert await ats.send([COMMAND]) == [Outcome.APPLIED]
    assert bench.commands == [COMMAND]


@pytest.mark.parametrize(
    ("sent", "cause"),
    [(HUGE_HEADER, "larger than the limit of 16 MiB"), (b"HTTP/1.1 400 Bad Request", "not OPC UA")],
)
async def test_the_adapter_refuses_a_header_without_waiting_for_the_rest(sent, cause):
    async def answer(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            writer.write(sent)
            await reader.read()

    async with await asyncio.start_server(answer, LOOPBACK, 0) as server:
        ats = ats_adapter(server.sockets[0].getsockname()[1])
        async with running(ats.run()):
            assert cause in await until(lambda: ats.status.error)


async def test_both_simulators_refuse_a_header_without_waiting_for_the_rest():
    link = opcua_link(free_port())
    async with serving_ats() as bench, serving(OpcUaServer([link], LOOPBACK)):
        for port in (bench.port, link.port):
            reader, writer = await asyncio.open_connection(LOOPBACK, port)
            with contextlib.closing(writer):
                writer.write(HUGE_HEADER)
                answer = await reader.read()
            assert answer.startswith(b"ERRF")
            assert answer[8:12] == struct.pack("<I", 0x8080_0000)  # Bad_TcpMessageTooLarge
            assert answer.endswith(b"larger than the limit of 16 MiB")


@given(st.lists(st.binary(max_size=20), max_size=5), st.integers(1, 40))
def test_headers_are_found_however_the_stream_is_cut(bodies, cut):
    inner, refused = Mock(), []
    limit = SizeLimit(inner, refused.append)
    limit.connection_made(Mock())

    def feed(stream):
        for at in range(0, len(stream), cut):
            limit.data_received(stream[at : at + cut])

    stream = b"".join(b"MSGF" + struct.pack("<I", 8 + len(body)) + body for body in bodies)
    feed(stream)
    assert refused == []
    assert b"".join(call.args[0] for call in inner.data_received.call_args_list) == stream
    feed(HUGE_HEADER)
    assert "larger than" in str(*refused)
