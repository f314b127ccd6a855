"""No I/O waits inside the cycle.

Every link falls silent, with time-outs far longer than the test's own patience. A cycle that waited for any
one request would therefore fail the test, while a busy machine only makes it take longer.
"""

import contextlib
from dataclasses import replace

import pytest

from metropace.adapters.link import Timeouts
from metropace.service.daemon.daemon import Daemon
from metropace.simulators.faults.proxy import NetworkFault, Proxy
from metropace.studies.bench.rig import bench_alone, tick
from metropace.studies.bench.waiting import running, until
from support.links import serving

SPEED = 10
ENDLESS = Timeouts(request_s=120, hung_s=120)


@pytest.mark.parametrize("silent_from", ["the first connection", "the first command"])
async def test_the_cycle_goes_on_while_every_link_waits_for_an_answer(line4, silent_from):
    one_of_each = tuple({link.protocol: link for link in line4.links}.values())
    assert len(one_of_each) == 3
    async with bench_alone(replace(line4, links=one_of_each)) as line, contextlib.AsyncExitStack() as stack:
        ends = (line.site.ats, *line.site.links)
        proxies = [await stack.enter_async_context(serving(Proxy(end.port))) for end in ends]
        ats, *links = (replace(end, port=proxy.port) for end, proxy in zip(ends, proxies, strict=True))
        daemon = Daemon(replace(line.site, ats=ats, links=tuple(links)), "rt", SPEED, timeouts=ENDLESS)
        await stack.enter_async_context(running(tick(line.bench, 1 / SPEED)))
        await stack.enter_async_context(running(daemon.run()))
        if silent_from == "the first command":
            await until(lambda: daemon.outbox.outcomes and all(feed.readings() for feed in daemon.feeds))
        for proxy in proxies:
            proxy.fault = NetworkFault.SILENT
        await until(lambda: all(proxy.swallowed for proxy in proxies))

        connections = [proxy.accepted for proxy in proxies]
        cycles = daemon.cycles
        await until(lambda: daemon.cycles >= cycles + 10)
        assert daemon.failures == 0
        assert [proxy.accepted for proxy in proxies] == connections, "a link stopped waiting"
