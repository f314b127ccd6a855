"""Tells systemd that the daemon is ready, and feeds its watchdog. The protocol is sd_notify(3)'s."""

import contextlib
import logging
import os
import socket
from collections.abc import AsyncIterator

from metropace.service.daemon.daemon import Daemon

log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def supervise(daemon: Daemon) -> AsyncIterator[None]:
    """Report to systemd for the length of the block, if systemd started this process.

    Enter it before the daemon starts its workers: they must not inherit the means to speak for it.
    """
    address = os.environ.pop("NOTIFY_SOCKET", "")
    if not address:
        yield
        return
    for name in ("WATCHDOG_USEC", "WATCHDOG_PID"):
        os.environ.pop(name, None)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        notifier = _Notifier(daemon, channel, address)
        daemon.cycle_watchers.append(notifier.after_cycle)
        try:
            yield
        finally:
            daemon.cycle_watchers.remove(notifier.after_cycle)
            notifier.send("STOPPING=1")


class _Notifier:
    """Sends the messages, and logs it once if they cannot be sent."""

    def __init__(self, daemon: Daemon, channel: socket.socket, address: str) -> None:
        self._daemon = daemon
        self._channel = channel
        # A leading @ stands for a socket in the abstract namespace.
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""
        self._ready = False
        self._unheard = False

    def after_cycle(self, _: float) -> None:
        """Feed the watchdog, unless the cycle failed. A restart would not mend a link that is down."""
        if self._daemon.failure:
            return
        authority = self._daemon.authority
        role = "leading" if authority.leading else "standby"
        status = f"{authority.state.mode}, {role}, alarms: {len(self._daemon.alarms.standing)}"
        lines = ["WATCHDOG=1"]
        if not self._ready:
            lines.append("READY=1")
        if status != self._status:
            lines.append(f"STATUS={status}")
        if self.send("\n".join(lines)):
            self._ready = True
            self._status = status

    def send(self, message: str) -> bool:
        """Return whether the message left."""
        try:
            self._channel.sendto(message.encode(), self._address)
        except OSError as failure:  # the cycle neither waits for systemd nor fails with it
            if not self._unheard:
                log.warning("systemd not notified", extra={"error": str(failure)})
            self._unheard = True
        else:
            self._unheard = False
        return not self._unheard
