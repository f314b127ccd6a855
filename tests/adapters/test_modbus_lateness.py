"""A sound Modbus answer that comes just after its deadline, as it does on a machine that stalls."""

import asyncio
import time

import pytest

from metropace.adapters.modbus.connection import Connection, Unanswered
from metropace.config.addresses.modbus import Framing, Table
from metropace.config.links import LOOPBACK

TIMEOUT_S = 2.0


class StallingDevice(asyncio.Protocol):
    """It holds up the whole event loop, and then answers with one register."""

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, request):
        time.sleep(1.1 * TIMEOUT_S)
        answer = request[:4] + bytes([0, 5, 1, 4, 2, 0, 7])
        asyncio.get_running_loop().call_later(0, self.transport.write, answer)


async def test_a_late_answer_is_not_called_nonsense():
    async with await asyncio.get_running_loop().create_server(StallingDevice, LOOPBACK, 0) as server:
        connection = Connection(LOOPBACK, server.sockets[0].getsockname()[1], Framing.TCP, TIMEOUT_S)
        with pytest.raises(Unanswered, match="no answer from unit 1"):
            await connection.read(1, Table.INPUT, 0, 1)
