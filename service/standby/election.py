"""Which daemon of a group leads, by an etcd lease. The leader's state is kept in etcd for the next."""

import asyncio
import contextlib
import logging
import os
import socket
import time
from typing import Protocol

from metropace.service.daemon.state import State
from metropace.service.standby.etcd import Etcd, EtcdError

log = logging.getLogger(__name__)

ROUND_S = 0.2
LEASE_MARGIN_S = 0.3  # the leader stops this long before etcd could let another start


class Member(Protocol):
    @property
    def state(self) -> State: ...

    def follow(self, shared: bytes) -> None:
        """Another daemon leads, and this is its state."""

    def lead(self, shared: bytes | None, last_epoch: int) -> int:
        """Elected. `last_epoch` is 0 in a group that never had a leader. Gives the new epoch."""


class Election:
    def __init__(self, etcd: Etcd, lease_s: int, member: Member) -> None:
        self._etcd, self._lease_s, self._member = etcd, lease_s, member
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._lease: str | None = None
        self._elected_at = 0  # etcd's revision, which fences our writes
        self._until = 0.0
        self._answered = time.monotonic()
        self._error = ""
        self.leader = ""
        self.shared: State | None = None  # the last that we stored

    @property
    def leading(self) -> bool:
        """By our own clock, so that it is false at once in a process that was frozen."""
        return time.monotonic() < self._until

    @property
    def fault(self) -> str:
        return self._error if time.monotonic() - self._answered > self._lease_s - LEASE_MARGIN_S else ""

    async def run(self) -> None:
        async with self._etcd.connected():
            self._answered = time.monotonic()
            try:
                while True:
                    await self._round()
                    await asyncio.sleep(ROUND_S)
            finally:
                self._until = 0.0
                if self._lease:  # so that the standby need not wait for it to run out
                    with contextlib.suppress(EtcdError):
                        await self._etcd.revoke(self._lease)

    async def _round(self) -> None:
        try:
            await (self._keep(self._lease) if self._lease else self._stand_by())
            self._answered, self._error = time.monotonic(), ""
        except EtcdError as failure:
            self._error = str(failure)
        except (LookupError, TypeError, ValueError, AttributeError) as failure:
            self._error = f"etcd's answer makes no sense: {failure!r}"

    async def _stand_by(self) -> None:
        keys = await self._etcd.read()
        shared, shared_at = keys.get("state", (None, 0))
        if "leader" in keys:
            self.leader = keys["leader"][0].decode(errors="replace")
            if shared:
                self._member.follow(shared)
            return
        self.leader, asked = "", time.monotonic()
        lease, life_s = await self._etcd.grant(self._lease_s)
        won = await self._etcd.put_if(
            {"leader": 0, "state": shared_at}, {"leader": self._name}, {"leader": lease}
        )
        if won:
            last = keys.get("epoch", (b"", 0))[0]
            epoch = self._member.lead(shared, int(last) if last.isdigit() else 0)
            self._lease, self._elected_at, self.leader = lease, won, self._name
            log.info("elected leader", extra={"epoch": epoch})
            await self._share(asked + life_s)

    async def _keep(self, lease: str) -> None:
        asked = time.monotonic()
        life_s = await self._etcd.renew(lease)
        await self._share(asked + life_s)

    async def _share(self, lease_end: float) -> None:
        """No command leaves before its epoch is in etcd, so the next leader's is sure to be higher."""
        state = self._member.state
        values = {} if state is self.shared else {"state": state.text(), "epoch": str(state.epoch)}
        if await self._etcd.put_if({"leader": self._elected_at}, values):
            self.shared, self._until = state, lease_end - LEASE_MARGIN_S
        else:
            self._lease, self._until, self.leader = None, 0.0, ""
            log.warning("leadership lost")
