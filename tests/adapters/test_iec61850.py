import contextlib
from dataclasses import replace

import psutil
import pyiec61850.pyiec61850 as swig
import pytest

from metropace.adapters.iec61850.client import read_substations
from metropace.adapters.iec61850.values import grade
from metropace.config.links import LOOPBACK, Point
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.iec61850 import Iec61850Server
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.links import serving
from support.substations import TIME_S, VALUES, feed_for, iec61850_link, readings, until_all, values_of

CRAWL = 1e-4  # a plant speed at which no poll or heartbeat follows the first, so only reports bring news


@pytest.fixture
def link():
    return iec61850_link(free_port())


@pytest.fixture
async def server(link):
    async with serving(Iec61850Server([link], LOOPBACK)) as server:
        await server.publish({"SS1": readings()})
        yield server


def workers():
    children = [child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in children if "metropace.adapters.iec61850.worker" in child.cmdline()]


@contextlib.contextmanager
def plain_ied(port):
    """An IED by the library's own bindings, laid out unlike the simulator's. Yields a setter."""
    model = swig.IedModel_create("SS1")
    device = swig.LogicalDevice_create("LD0", model)
    lln0, mmdc, mmxu = (swig.LogicalNode_create(name, device) for name in ("LLN0", "MMDC1", "MMXU1"))
    swig.CDC_ENS_create("Beh", swig.toModelNode(lln0), 0)
    swig.CDC_MV_create("Vol", swig.toModelNode(mmdc), swig.CDC_OPTION_INST_MAG, False)  # instMag comes first
    swig.CDC_MV_create("Watt", swig.toModelNode(mmdc), 0, False)
    swig.CDC_WYE_create("A", swig.toModelNode(mmxu), 0)
    data_set = swig.DataSet_create("dsMeas", lln0)
    for member in ("LLN0$ST$Beh", "MMXU1$MX$A", "MMDC1$MX$Watt$mag$f", "MMDC1$MX$Vol"):
        swig.DataSetEntry_create(data_set, member, -1, None)
    swig.ReportControlBlock_create("urcb01", lln0, "meas", False, "dsMeas", 1, swig.TRG_OPT_GI, 0, 0, 0)
    server = swig.IedServer_create(model)
    swig.IedServer_setLocalIpAddress(server, LOOPBACK)
    swig.IedServer_start(server, port)

    def set_value(reference, value):
        node = swig.IedModel_getModelNodeByObjectReference(model, f"SS1LD0/{reference}")
        swig.IedServer_updateFloatAttributeValue(server, swig.toDataAttribute(node), value)

    try:
        yield set_value
    finally:
        swig.IedServer_stop(server)
        swig.IedServer_destroy(server)


def plain_connection(port):
    """None if it is dead, as the library's connections now and then are from the start."""
    connection = swig.IedConnection_create()
    swig.IedConnection_connect(connection, LOOPBACK, port)
    _, error = swig.IedConnection_readInt32Value(connection, "SS1LD0/LLN0.Beh.stVal", swig.IEC61850_FC_ST)
    if error:
        swig.IedConnection_destroy(connection)
    return None if error else connection


async def test_a_plain_client_reads_the_server(link, server):
    def read(function, reference, constraint):
        *value, error = function(connection, f"SS1LD0/{reference}", constraint)
        assert error == 0
        return value[0]

    connection = await until(lambda: plain_connection(link.port), within_s=10)
    try:
        assert read(swig.IedConnection_readFloatValue, "MMDC1.Watt.mag.f", swig.IEC61850_FC_MX) == 375.0
        assert read(swig.IedConnection_readInt64Value, "MMTR1.DmdWh.actVal", swig.IEC61850_FC_ST) == 100_000
        assert read(swig.IedConnection_readQualityValue, "MMDC1.Vol.q", swig.IEC61850_FC_MX) == 0
        assert read(swig.IedConnection_readInt32Value, "XCBR1.Pos.ctlModel", swig.IEC61850_FC_CF) == 0
        position = read(swig.IedConnection_readObject, "XCBR1.Pos.stVal", swig.IEC61850_FC_ST)
        assert swig.Dbpos_fromMmsValue(position) == swig.DBPOS_ON
    finally:
        swig.IedConnection_destroy(connection)


async def test_the_data_set_order_and_layout_are_learnt_from_the_device(link):
    points = {
        Quantity.VOLTAGE: Point("SS1LD0/MMDC1.Vol"),
        Quantity.CURRENT: Point("SS1LD0/MMXU1.A.phsB"),
        Quantity.POWER: Point("SS1LD0/MMDC1.Watt"),
    }
    feed = feed_for(replace(link, points=points), CRAWL)
    with plain_ied(link.port) as set_value:
        set_value("MMDC1.Watt.mag.f", 9000.0)
        async with running(read_substations([feed])):
            await until(lambda: len(feed.readings()) == 3)
            set_value("MMDC1.Vol.instMag.f", 750.0)
            set_value("MMDC1.Vol.mag.f", 740.0)  # this sends the report
            set_value("MMXU1.A.phsB.cVal.mag.f", 12.0)
            await until(lambda: values_of(feed) == {"voltage": 750.0, "current": 12.0, "power": 9000.0})


@pytest.mark.parametrize(("block", "values_read"), [("RP.urcb01", 1), ("BR.brcb01", len(VALUES))])
async def test_a_trip_arrives_by_report(link, block, values_read):
    feed = feed_for(replace(link, report=f"SS1LD0/LLN0.{block}"), CRAWL)
    async with serving(Iec61850Server([feed.link], LOOPBACK)) as server:
        await server.publish({"SS1": readings(voltage=1.0)})  # a buffered block must not replay this
        await server.publish({"SS1": readings()})
        async with running(read_substations([feed])):
            await until_all(feed, Quality.GOOD)
            await server.publish({"SS1": readings(time_s=TIME_S + 1, breaker=0.0)})
            await until(lambda: values_of(feed)[Quantity.BREAKER] == 0)
    assert feed.readings()[Quantity.BREAKER][:3] == (0.0, Quality.GOOD, TIME_S + 1)
    assert feed.status.values_read == len(VALUES) + values_read


async def test_points_outside_the_report_are_polled(link):
    reported = replace(link, points={Quantity.BREAKER: link.points[Quantity.BREAKER]})
    feed = feed_for(link)
    async with (
        serving(Iec61850Server([reported, replace(link, report="")], LOOPBACK)) as server,
        running(read_substations([feed])),
    ):
        await until(lambda: feed.status.connected)
        await server.publish({"SS1": readings()})
        await until_all(feed, Quality.GOOD)
    assert values_of(feed) == VALUES


async def test_a_breaker_that_is_neither_open_nor_closed_is_invalid(link, server):
    await server.publish({"SS1": readings(breaker=0.5)})
    feed = feed_for(link)
    async with running(read_substations([feed])):
        await until(feed.readings)
    assert feed.readings()[Quantity.BREAKER].quality is Quality.INVALID


async def test_a_killed_worker_is_replaced_and_none_outlives_the_adapter(link, server):
    feed = feed_for(link)
    async with running(read_substations([feed])):
        await until_all(feed, Quality.GOOD)
        (worker,) = workers()
        worker.kill()
        assert await until(lambda: feed.status.error) == "worker process ended with status -9"
        await server.publish({"SS1": readings(Quality.QUESTIONABLE)})
        await until_all(feed, Quality.QUESTIONABLE)
    assert not workers()


async def test_a_hung_worker_is_replaced(link, server, monkeypatch):
    feed = feed_for(link)
    async with running(read_substations([feed])):
        await until_all(feed, Quality.GOOD)
        (worker,) = workers()
        with monkeypatch.context() as patch:
            patch.setattr(feed, "clock", feed_for(link, hung_s=0.5).clock)
            read = feed.status.values_read
            await until(lambda: feed.status.values_read > read)  # the shorter limit now holds
            worker.suspend()
            assert await until(lambda: feed.status.error) == "the IEC 61850 worker hung"
        await until(lambda: feed.status.connected)
        assert not worker.is_running()


@pytest.mark.parametrize(
    ("bits", "quality"),
    [
        (swig.QUALITY_DERIVED, Quality.GOOD),
        (swig.QUALITY_VALIDITY_QUESTIONABLE | swig.QUALITY_DETAIL_OLD_DATA, Quality.QUESTIONABLE),
        (swig.QUALITY_SOURCE_SUBSTITUTED, Quality.QUESTIONABLE),
        (swig.QUALITY_OPERATOR_BLOCKED, Quality.QUESTIONABLE),
        (swig.QUALITY_VALIDITY_INVALID, Quality.INVALID),
        (swig.QUALITY_VALIDITY_RESERVED, Quality.INVALID),
        (swig.QUALITY_TEST, Quality.INVALID),
    ],
)
def test_quality_flags_are_graded(bits, quality):
    assert grade(bits) is quality
