"""Elects the daemon of a group that leads, by an etcd lease, and hands the leader's state on to the next.

The group has three keys in etcd:

    leader   the leader's name. It is tied to the leader's lease, and goes when that runs out
    state    the leader's state, which the standbys follow
    epoch    the leader's epoch by itself, so that the next can outrank it even if the state is unreadable
"""

import asyncio
import contextlib
import logging
import os
import socket
import time
from collections.abc import Mapping
from typing import Generic, Protocol, TypeVar

from metropace.service.standby.etcd import ABSENT, Etcd, EtcdError, Stored

log = logging.getLogger(__name__)

ROUND_S = 0.2  # several renewals fit into the shortest lease
LEASE_MARGIN_S = 0.3  # the leader stops this long before etcd could let another start


class Shareable(Protocol):
    """The election needs this much of a state."""

    @property
    def epoch(self) -> int: ...

    def text(self) -> str: ...


State = TypeVar("State", bound=Shareable, covariant=True)


class Member(Protocol[State]):
    """The daemon that stands for election."""

    @property
    def state(self) -> State: ...

    def follow(self, shared: bytes) -> None:
        """Another daemon leads, and this is its state."""

    def lead(self, shared: bytes | None, last_epoch: int) -> int:
        """Take command, and return the new epoch. `last_epoch` is 0 in a group that never had a leader."""


class Election(Generic[State]):
    """In each round, a leader renews its lease and shares its state, and a standby follows or stands."""

    def __init__(self, etcd: Etcd, lease_s: int, member: Member[State]) -> None:
        self._etcd = etcd
        self._lease_s = lease_s
        self._member = member
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._lease: str | None = None
        self._elected_revision = 0  # of the key `leader`. We write only while that is unchanged
        self._leads_until = 0.0  # on the monotonic clock
        self._answered_at = time.monotonic()
        self._error = ""
        self.leader = ""  # its name, if there is one
        self.shared: State | None = None  # the last state that we stored in etcd

    @property
    def leading(self) -> bool:
        """This goes by our own clock, so that it is false at once in a process that was frozen."""
        return time.monotonic() < self._leads_until

    @property
    def fault(self) -> str:
        """Say why etcd does not answer, once that has lasted long enough to end a leader's term."""
        is_lasting = time.monotonic() - self._answered_at > self._lease_s - LEASE_MARGIN_S
        return self._error if is_lasting else ""

    async def run(self) -> None:
        """Take part until cancelled."""
        async with self._etcd.connected():
            self._answered_at = time.monotonic()
            try:
                while True:
                    await self._round()
                    await asyncio.sleep(ROUND_S)
            finally:
                self._leads_until = 0.0
                if self._lease:  # so that the standby need not wait for it to run out
                    with contextlib.suppress(EtcdError):
                        await self._etcd.revoke(self._lease)

    async def _round(self) -> None:
        try:
            if self._lease:
                await self._keep_leading(self._lease)
            else:
                await self._stand_by()
            self._answered_at = time.monotonic()
            self._error = ""
        except EtcdError as failure:
            self._error = str(failure)
        except (LookupError, TypeError, ValueError, AttributeError) as failure:
            self._error = f"etcd's answer makes no sense: {failure!r}"

    async def _stand_by(self) -> None:
        keys = await self._etcd.read()
        if "leader" not in keys:
            self.leader = ""
            await self._stand_for_election(keys)
            return
        self.leader = keys["leader"].value.decode(errors="replace")
        if shared := keys.get("state", ABSENT).value:
            self._member.follow(shared)

    async def _stand_for_election(self, keys: Mapping[str, Stored]) -> None:
        """We win if there is still no leader, and the state is still the one that we have read."""
        state = keys.get("state", ABSENT)
        asked_at = time.monotonic()
        lease = await self._etcd.grant(self._lease_s)
        revision = await self._etcd.put_if(
            unchanged={"leader": ABSENT.revision, "state": state.revision},
            values={"leader": self._name},
            leases={"leader": lease.id},
        )
        if not revision:
            return
        epoch_text = keys.get("epoch", ABSENT).value
        last_epoch = int(epoch_text) if epoch_text.isdigit() else 0
        epoch = self._member.lead(state.value or None, last_epoch)
        self._lease = lease.id
        self._elected_revision = revision
        self.leader = self._name
        log.info("elected leader", extra={"epoch": epoch})
        await self._share(lease_end=asked_at + lease.life_s)

    async def _keep_leading(self, lease: str) -> None:
        asked_at = time.monotonic()
        life_s = await self._etcd.renew(lease)
        await self._share(lease_end=asked_at + life_s)

    async def _share(self, lease_end: float) -> None:
        """Store the state if it has changed. We lead on only if etcd confirms that we are still elected."""
        state = self._member.state
        values = {} if state is self.shared else {"state": state.text(), "epoch": str(state.epoch)}
        if await self._etcd.put_if(unchanged={"leader": self._elected_revision}, values=values):
            self.shared = state
            self._leads_until = lease_end - LEASE_MARGIN_S
        else:
            self._lease = None
            self._leads_until = 0.0
            self.leader = ""
            log.warning("leadership lost")
