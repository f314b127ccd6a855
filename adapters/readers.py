"""Which reader serves each substation protocol, for the daemon and for `probe` alike."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.iec61850 import client as iec61850
from metropace.adapters.link import keep_connected
from metropace.adapters.modbus import substation as modbus
from metropace.adapters.opcua import substation as opcua
from metropace.config.links import Protocol, by_connection
from metropace.config.protocols import installed_protocol


def reading_jobs(feeds: Sequence[SubstationFeed]) -> dict[str, Callable[[], Awaitable[None]]]:
    """Return the jobs that keep these feeds fresh, each under a name for its alarm."""
    jobs: dict[str, Callable[[], Awaitable[None]]] = {}
    for numbers in by_connection([feed.link for feed in feeds]):
        sharing = [feeds[number] for number in numbers]
        if sharing[0].link.protocol is not Protocol.IEC61850:
            jobs[f"link to {', '.join(feed.link.name for feed in sharing)}"] = partial(read_device, sharing)
    # One worker process reads all of this protocol's devices.
    if ieds := [feed for feed in feeds if feed.link.protocol is Protocol.IEC61850]:
        jobs["IEC 61850 links"] = partial(iec61850.read_substations, ieds)
    return jobs


async def read_device(feeds: Sequence[SubstationFeed]) -> None:
    """Keep fresh the feeds whose links share one connection, until cancelled."""
    match feeds[0].link.protocol:
        case Protocol.IEC61850:
            await iec61850.read_substations(feeds)
        case Protocol.MODBUS:
            await modbus.read_substation(*feeds)
        case Protocol.OPCUA:
            await opcua.read_substation(*feeds)
        case name:
            statuses = [feed.status for feed in feeds]
            session = partial(installed_protocol(name).read, feeds)
            await keep_connected(session, *statuses, longest_retry_s=feeds[0].clock.timeouts.longest_retry_s)
