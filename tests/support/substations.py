"""A substation as each protocol would address it, and what it measures."""

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.link import PlantClock, Timeouts
from metropace.config.links import LOOPBACK, Point, Protocol, SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.studies.bench.waiting import until

TIME_S = 1_800_000_000.25
VALUES = {
    Quantity.VOLTAGE: 1500.5,
    Quantity.CURRENT: -250.0,
    Quantity.POWER: 375_000.0,
    Quantity.ENERGY: 100_000 * 3600.0,
    Quantity.BREAKER: 1.0,
}


def readings(quality=Quality.GOOD, time_s=TIME_S, **changes):
    return {
        quantity: Reading(changes.get(quantity, value), quality, time_s, 0.0)
        for quantity, value in VALUES.items()
    }


def modbus_link(port, number=1):
    points = {
        Quantity.VOLTAGE: Point("input:0"),
        Quantity.CURRENT: Point("input:2", 0.1, "int16"),
        Quantity.POWER: Point("input:3", 1000.0, word_order="little"),
        Quantity.ENERGY: Point("input:10", 3600.0, "uint32"),
        Quantity.BREAKER: Point("discrete:17"),
    }
    return SubstationLink(
        f"SS{number}",
        Protocol.MODBUS,
        LOOPBACK,
        port,
        points,
        unit_id=number,
        quality_point=Point("input:12", type="uint16"),
        time_point=Point("input:13", 0.001, "uint64"),
    )


def iec61850_link(port, number=1):
    device = f"SS{number}LD0"
    points = {
        Quantity.VOLTAGE: Point(f"{device}/MMDC1.Vol"),
        Quantity.CURRENT: Point(f"{device}/MMDC1.Amp"),
        Quantity.POWER: Point(f"{device}/MMDC1.Watt", 1000.0),
        Quantity.ENERGY: Point(f"{device}/MMTR1.DmdWh", 3600.0),
        Quantity.BREAKER: Point(f"{device}/XCBR1.Pos"),
    }
    return SubstationLink(
        f"SS{number}", Protocol.IEC61850, LOOPBACK, port, points, f"{device}/LLN0.RP.urcb01"
    )


def opcua_link(port, number=1):
    prefix = f"nsu=urn:metropace:substation;s=SS{number}"
    points = {
        Quantity.VOLTAGE: Point(f"{prefix}.Voltage"),
        Quantity.CURRENT: Point(f"ns=4;i={number}"),
        Quantity.POWER: Point(f"{prefix}.Power", 1000.0),
        Quantity.ENERGY: Point(f"{prefix}.Energy", 3600.0),
        Quantity.BREAKER: Point(f"{prefix}.Breaker"),
    }
    return SubstationLink(f"SS{number}", Protocol.OPCUA, LOOPBACK, port, points)


def feed_for(link, speed=20.0, **timeouts):
    """It tries again sooner than a daemon would, but gives a request as long."""
    timeouts = Timeouts(**{"longest_retry_s": 0.2, "report_retry_s": 0.2} | timeouts)
    return SubstationFeed(link, PlantClock(speed, timeouts))


def values_of(feed):
    return {quantity: reading.value for quantity, reading in feed.readings().items()}


async def until_all(feed, quality, time_s=TIME_S, within_s=60):
    """Wait until every point has this quality and source time."""

    def settled():
        found = [(reading.quality, reading.source_time_s) for reading in feed.readings().values()]
        return found == [(quality, time_s)] * len(feed.link.points)

    await until(settled, within_s)
