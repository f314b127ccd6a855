"""A site turned towards simulators on this machine."""

import socket
from dataclasses import replace

from metropace.config.links import LOOPBACK, AtsLink, Credentials, Protocol
from metropace.config.protocols import installed_protocol
from metropace.config.readers.security import SIMULATORS_USER
from metropace.config.schema import Mode
from metropace.config.site import Site, state_home


def free_port() -> int:
    """One that the system gives nobody else for a minute, while our server starts.

    Closing a connection first leaves its port in TIME_WAIT. A server can still bind it, by SO_REUSEADDR.
    """
    with socket.create_server((LOOPBACK, 0)) as listener, socket.create_connection(listener.getsockname()):
        listener.accept()[0].close()
        return int(listener.getsockname()[1])


def on_loopback(site: Site) -> Site:
    """Every link leads to a free local port, so that a demo can never reach real equipment.

    The credentials are the demo's own: it neither reads a site's passwords nor adds to its trust list.
    """
    ports = {device: free_port() for device in {(link.host, link.port) for link in site.links}}
    credentials = Credentials(state_home() / "demo-credentials", SIMULATORS_USER, trust_simulators=True)
    links = tuple(
        replace(
            link,
            host=LOOPBACK,
            port=ports[link.host, link.port],
            credentials=credentials if _encrypts(link.protocol) else None,
        )
        for link in site.links
    )
    daemon = site.daemon.model_copy(update={"mode": Mode.LIVE, "host": LOOPBACK, "security": None})
    ats = AtsLink(LOOPBACK, free_port(), credentials=credentials)
    return replace(site, ats=ats, links=links, daemon=daemon, standby=None, realtime=None)


def _encrypts(protocol: str) -> bool:
    if isinstance(protocol, Protocol):
        return protocol is not Protocol.MODBUS
    return installed_protocol(protocol).encrypts
