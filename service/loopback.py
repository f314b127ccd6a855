"""A site turned towards simulators on this machine."""

import contextlib
import socket
from dataclasses import replace

from metropace.config.links import LOOPBACK, AtsLink, Credentials, Protocol
from metropace.config.read_security import SIMULATORS_USER
from metropace.config.schema import Mode
from metropace.config.site import Site, state_home


def on_loopback(site: Site) -> Site:
    """Every link leads to a free local port, so that a demo can never reach real equipment.

    The credentials are the demo's own: it neither reads a site's passwords nor adds to its trust list.
    """
    devices = list(dict.fromkeys((link.host, link.port) for link in site.links))
    with contextlib.ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(len(devices) + 1)
        ]
        ats_port, *ports = (listener.getsockname()[1] for listener in listeners)
    credentials = Credentials(state_home() / "demo-credentials", SIMULATORS_USER, trust_simulators=True)
    links = tuple(
        replace(
            link,
            host=LOOPBACK,
            port=ports[devices.index((link.host, link.port))],
            credentials=None if link.protocol is Protocol.MODBUS else credentials,
        )
        for link in site.links
    )
    daemon = site.daemon.model_copy(update={"mode": Mode.LIVE, "host": LOOPBACK, "security": None})
    ats = AtsLink(LOOPBACK, ats_port, credentials=credentials)
    return replace(site, ats=ats, links=links, daemon=daemon, standby=None, realtime=None)
