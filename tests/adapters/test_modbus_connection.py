import contextlib

import pytest

from metropace.adapters.modbus.connection import Connection, Refused, Unanswered
from metropace.config.addresses.modbus import Framing, Table
from metropace.config.links import LOOPBACK
from support.links import serving
from support.modbus_wire import Gateway, checksum

REGISTERS = {0: 1500, 1: 250}


@contextlib.asynccontextmanager
async def connected(framing):
    async with serving(Gateway({1: REGISTERS}, rtu=framing is Framing.RTU)) as gateway:
        with contextlib.closing(Connection(LOOPBACK, gateway.port, framing, timeout_s=0.5)) as connection:
            yield gateway, connection


def test_the_gateway_of_these_tests_has_the_checksum_of_the_specification():
    assert checksum(bytes([0x02, 0x07])) == bytes([0x41, 0x12])


@pytest.mark.parametrize("framing", Framing)
async def test_a_refusal_keeps_the_connection(framing):
    async with connected(framing) as (gateway, connection):
        with pytest.raises(Refused, match=r"illegal address \(exception 2\)"):
            await connection.read(1, Table.INPUT, 1, 2)
        assert await connection.read(1, Table.INPUT, 0, 2) == [1500, 250]
    assert gateway.connections == 1


async def test_a_late_rtu_answer_does_not_pass_for_the_next_even_on_a_new_connection():
    async with connected(Framing.RTU) as (gateway, connection):
        gateway.holds_next_answer = True
        with pytest.raises(Unanswered, match="no answer from unit 1"):
            await connection.read(1, Table.INPUT, 0, 1)
        assert await connection.read(1, Table.INPUT, 1, 1) == [250]
    assert gateway.requests == [(1, 0, 1), (1, 1, 1)]


async def test_an_rtu_answer_with_a_wrong_checksum_gives_no_value():
    async with connected(Framing.RTU) as (gateway, connection):
        gateway.spoils_next_answer = True
        with pytest.raises(Unanswered, match="nonsense from unit 1"):
            await connection.read(1, Table.INPUT, 0, 1)
        assert await connection.read(1, Table.INPUT, 0, 1) == [1500]
