"""A user's protocol, written with public names alone: a device answers each line with its values as JSON."""

import asyncio
import contextlib
import json

from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.adapters.polling import polls
from metropace.config.protocols import SubstationProtocol
from metropace.railway.observations import Quality
from metropace.simulators.servers.base import link_readings, raw_value


def parse_address(text):
    if not text.isdigit():
        raise ValueError(f"{text!r} is not the number of a value")


async def read(feeds):
    link = feeds[0].link
    reader, writer = await asyncio.open_connection(link.host, link.port)
    with contextlib.closing(writer):
        async for _ in polls(feeds[0].clock):
            writer.write(b"?\n")
            values = json.loads(await asyncio.wait_for(reader.readline(), REQUEST_TIMEOUT_S))
            for feed in feeds:
                if missing := [
                    each.address for each in feed.link.points.values() if each.address not in values
                ]:
                    feed.status.down(f"the device has no value {missing[0]}")
                    continue
                for key, point in feed.link.points.items():
                    feed.put(key, values[point.address], Quality.GOOD, None)
                feed.status.up()


class Server:
    def __init__(self, links, host):
        self._links = links
        self._host = host
        self._values = {}

    async def start(self):
        self._listener = await asyncio.start_server(self._answer, self._host, self._links[0].port)

    async def publish(self, readings):
        for link in self._links:
            for key, reading in link_readings(link, readings).items():
                self._values[link.points[key].address] = raw_value(link.points[key], reading.value)

    async def stop(self):
        self._listener.close()

    async def _answer(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while await reader.readline():
                writer.write(json.dumps(self._values).encode() + b"\n")


LINES = SubstationProtocol(parse_address=parse_address, read=read, server=Server)
UNSERVED = SubstationProtocol(parse_address=parse_address, read=read)
