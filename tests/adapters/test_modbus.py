import asyncio
import contextlib
import re
from dataclasses import replace

import pytest
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from metropace.adapters.modbus.registers import locate, plan_blocks
from metropace.adapters.modbus.substation import read_substation
from metropace.config.links import LOOPBACK, Point
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.simulators.servers.modbus import ModbusServer
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.rig import calm_bench
from metropace.studies.bench.waiting import running, until
from support.links import Relay, serving
from support.substations import VALUES, feed_for, modbus_link, readings, until_all, values_of

MEASUREMENTS = [
    *(0x44BB, 0x9000),  # 1500.5 V as a float32
    0xF63C,  # −2500 tenths of an ampere
    *(0x8000, 0x43BB),  # 375 kW as a float32, low word first
]
TOTALS = [
    *(0x0001, 0x86A0),  # 100,000 Wh
    0,  # good
    *(0x0000, 0x01A3, 0x185C, 0x50FA),  # 1,800,000,000,250 ms
]


@contextlib.asynccontextmanager
async def plain_device(port, totals):
    """A device by pymodbus alone, which has no registers 5 to 9."""

    def registers(start, words):
        return SimData(start, values=words, datatype=DataType.REGISTERS)

    bits = [SimData(0, values=[number == 17 for number in range(32)], datatype=DataType.BITS)]
    tables = (bits, bits, [registers(0, [0])], [registers(0, MEASUREMENTS), registers(10, totals)])
    server = ModbusTcpServer(SimDevice(1, tables), address=(LOOPBACK, port))
    await server.serve_forever(background=True)
    with contextlib.closing(server):
        yield


async def test_the_server_puts_the_expected_words_on_the_wire_and_takes_no_writes():
    link = modbus_link(free_port())
    async with (
        serving(ModbusServer([link], LOOPBACK)) as server,
        AsyncModbusTcpClient(LOOPBACK, port=link.port) as client,
    ):
        await server.publish({"SS1": readings()})
        assert (await client.read_input_registers(0, count=17)).registers == MEASUREMENTS + [0] * 5 + TOTALS
        assert (await client.read_discrete_inputs(16, count=2)).bits[:2] == [False, True]
        assert (await client.write_coil(0, True)).exception_code == 1


async def mbpoll(program, port, *options):
    """What libmodbus reads from unit 1, as printed."""
    command = (program("mbpoll"), "-m", "tcp", "-p", str(port), "-o", "10", "-0", "-1", *options, LOOPBACK)
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    output, _ = await process.communicate()
    assert process.returncode == 0, output
    return re.findall(r"^\[\d+\]:\s+(.+)$", output.decode(), re.M)


@pytest.mark.parametrize(
    ("point", "value", "options", "printed"),
    [
        (Point("input:7"), 1500.5, "-t 3:float -B", ["1500.5"]),
        (Point("holding:7", 1000.0, word_order="little"), -375_250.0, "-t 4:float", ["-375.25"]),
        (Point("input:7", 0.1, "uint16"), 1500.5, "-t 3", ["15005"]),
        (Point("input:7", 0.1, "int16"), -250.0, "-t 3", ["63036 (-2500)"]),
        (Point("holding:7", 1.0, "int32"), -375_000.0, "-t 4:int -B", ["-375000"]),
        (Point("input:7", 3600.0, "uint32", "little"), 360e6, "-t 3:int", ["100000"]),
        (Point("input:7", 1.0, "uint64"), 2**48 + 2**33 + 2**18 + 8, "-t 3 -c 4", ["1", "2", "4", "8"]),
        (Point("input:7", 1.0, "int64", "little"), 2**48 + 2**33 + 8, "-t 3 -c 4", ["8", "0", "2", "1"]),
        (Point("input:7", 1.0, "float64"), 1500.5, "-t 3:hex -c 4", ["0x4097", "0x7200", "0x0000", "0x0000"]),
        (Point("discrete:7"), 1.0, "-t 1", ["1"]),
        (Point("coil:7"), 1.0, "-t 0", ["1"]),
    ],
)
async def test_mbpoll_and_the_adapter_read_what_was_published(program, point, value, options, printed):
    link = replace(modbus_link(free_port()), points={Quantity.POWER: point})
    feed = feed_for(link)
    async with serving(ModbusServer([link], LOOPBACK)) as server, running(read_substation(feed)):
        await server.publish({"SS1": {Quantity.POWER: Reading(value, Quality.GOOD, None, 0.0)}})
        assert await mbpoll(program, link.port, "-r", "7", *options.split()) == printed
        await until_all(feed, Quality.GOOD, time_s=None)
    assert values_of(feed) == {Quantity.POWER: pytest.approx(value, rel=1e-15)}


async def test_mbpoll_reads_a_substation_of_the_running_plant(program, line4):
    caxingui = next(link for link in line4.links if link.substation == "Caxingui")
    link = replace(caxingui, port=free_port())
    bench = calm_bench(line4)
    for _ in range(600):
        bench.director.step()
        truth = bench.plant.supply.readings()["Caxingui"]
        if truth[Quantity.CURRENT].value > 500:
            break
    async with serving(ModbusServer([link], LOOPBACK)) as server:
        await server.publish({"Caxingui": truth})
        (decivolts,) = await mbpoll(program, link.port, "-r", "0", "-t", "3")
        amperes, kilowatts = await mbpoll(program, link.port, "-r", "2", "-c", "2", "-t", "3:float", "-B")
    assert float(amperes) > 500
    assert [int(decivolts) / 10, float(amperes), float(kilowatts) * 1000] == pytest.approx(
        [truth[quantity].value for quantity in (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.POWER)], rel=1e-4
    )


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        # A serial gateway can pass on a late answer under the number of the next request.
        ("000b 01 04 08 44bb9000 00000000", "unit 1 gave 4 input values for 2"),
        ("0007 01 55 04 44bb9000", "nonsense from unit 1"),
    ],
)
async def test_a_wrong_answer_gives_no_value_and_no_traceback(answer, error, caplog):
    async def gateway(requests, answers):
        with contextlib.closing(answers), contextlib.suppress(ConnectionError):
            while request := await requests.read(12):
                answers.write(request[:4] + bytes.fromhex(answer))

    async with await asyncio.start_server(gateway, LOOPBACK, 0) as server:
        link = modbus_link(server.sockets[0].getsockname()[1])
        points = {Quantity.CURRENT: Point("input:2")}
        feed = feed_for(replace(link, points=points, quality_point=None, time_point=None))
        async with running(read_substation(feed)):
            await until(lambda: feed.status.error or feed.readings())
    assert feed.status.error.startswith(error)
    assert not feed.readings()
    assert "Traceback" not in caplog.text


async def test_a_device_that_refuses_to_read_across_a_gap_is_read_in_parts():
    feed = feed_for(modbus_link(free_port()))
    async with plain_device(feed.link.port, TOTALS), running(read_substation(feed)):
        await until_all(feed, Quality.GOOD)
    assert values_of(feed) == VALUES


async def test_an_unknown_quality_is_invalid_and_a_zero_time_is_none():
    feed = feed_for(modbus_link(free_port()))
    async with plain_device(feed.link.port, [0, 0, 192, 0, 0, 0, 0]), running(read_substation(feed)):
        await until_all(feed, Quality.INVALID, time_s=None)


async def test_a_poll_is_one_read_for_each_table_and_never_a_write():
    link = modbus_link(free_port())
    async with serving(ModbusServer([link], LOOPBACK)), serving(Relay(link.port)) as relay:
        feed = feed_for(replace(link, port=relay.port))
        async with running(read_substation(feed)):
            await until(lambda: feed.status.values_read >= 15)
    requests = {relay.sent[start + 7 : start + 12].hex(" ") for start in range(0, len(relay.sent), 12)}
    assert requests == {"02 00 11 00 01", "04 00 00 00 11"}  # function, first address, count


def test_a_request_holds_at_most_125_registers():
    spans = [locate(Point(f"holding:{number}")) for number in (124, 0, 123)]
    assert [(block.start, block.size) for block in plan_blocks(spans)] == [(0, 125), (124, 2)]


def test_a_point_cannot_run_past_the_last_register():
    with pytest.raises(ValueError, match="float32 at input:65535 runs past"):
        locate(Point("input:65535"))


async def test_a_value_too_large_for_its_register_is_invalid():
    feed = feed_for(modbus_link(free_port()))
    async with serving(ModbusServer([feed.link], LOOPBACK)) as server, running(read_substation(feed)):
        await server.publish({"SS1": readings(current=4000.0)})
        await until_all(feed, Quality.INVALID)


async def test_a_device_without_quality_or_time_registers():
    points = {Quantity.VOLTAGE: Point("holding:100", type="float64"), Quantity.BREAKER: Point("coil:0")}
    feed = feed_for(replace(modbus_link(free_port()), points=points, quality_point=None, time_point=None))
    async with serving(ModbusServer([feed.link], LOOPBACK)) as server, running(read_substation(feed)):
        await until(lambda: "device busy" in feed.status.error)
        await server.publish({"SS1": readings()})
        await until_all(feed, Quality.GOOD, time_s=None)
        assert values_of(feed) == {Quantity.VOLTAGE: 1500.5, Quantity.BREAKER: 1.0}
        await server.publish({"SS1": readings(Quality.INVALID)})
        await until(lambda: feed.readings()[Quantity.VOLTAGE].quality is Quality.INVALID)


async def test_a_wrong_unit_is_named_in_the_link_error():
    link = modbus_link(free_port())
    feed = feed_for(replace(link, unit_id=9))
    async with serving(ModbusServer([link], LOOPBACK)), running(read_substation(feed)):
        assert "unit 9 refused" in await until(lambda: feed.status.error)
