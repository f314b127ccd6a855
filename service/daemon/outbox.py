"""Sends commands outside the cycle, and repeats those that get no answer."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable

from metropace.adapters.ats import AtsAdapter
from metropace.adapters.link import heed_cancellation
from metropace.railway.commands import Command, Outcome
from metropace.service.logs import command_fields

log = logging.getLogger(__name__)

REFUSALS_BORNE = 10  # in a row
SENDING_S = 10.0  # well beyond an adapter's own deadline, in case it has none
REFUSALS = (Outcome.INVALID, Outcome.EXPIRED, Outcome.UNANSWERED)


class Outbox:
    def __init__(
        self,
        ats: AtsAdapter,
        may_send: Callable[[Command], bool],
        answered: Callable[[Command, Outcome], None],
    ) -> None:
        self._ats, self._may_send, self._answered = ats, may_send, answered
        self._pending: dict[str, tuple[Command, float]] = {}  # by train, each with when it was decided
        self._due = asyncio.Event()
        self._last: Outcome | None = None
        self._refusals = 0
        self.outcomes: Counter[Outcome] = Counter()

    @property
    def faults(self) -> dict[str, str]:
        """By alarm."""
        if self._refusals >= REFUSALS_BORNE and self._ats.status.connected:
            return {"commands-refused": f"the ATS took none of the last {self._refusals}: {self._last}"}
        return {}

    def post(self, commands: Iterable[Command], now_s: float) -> None:
        """Call it every cycle. A train's newer command replaces an unsent one."""
        # One from before the clock was set back, as at a new service day, would now last far too long.
        self._pending = {
            train: (command, decided_s)
            for train, (command, decided_s) in self._pending.items()
            if decided_s - 1 <= now_s < command.expiry_s
        }
        self._pending.update((command.train, (command, now_s)) for command in commands)
        if self._pending:
            self._due.set()

    async def run(self) -> None:
        while True:
            heed_cancellation()
            await self._due.wait()
            self._due.clear()
            pending, self._pending = self._pending, {}
            if batch := [command for command, _ in pending.values() if self._may_send(command)]:
                for command, outcome in await self._send(batch):
                    self._note(command, outcome)
                    if outcome is Outcome.UNANSWERED:
                        self._pending.setdefault(command.train, pending[command.train])

    async def _send(self, batch: list[Command]) -> list[tuple[Command, Outcome]]:
        try:
            async with asyncio.timeout(SENDING_S):
                outcomes = await self._ats.send(batch)
            return list(zip(batch, map(Outcome, outcomes), strict=True))
        except Exception:  # an integrator's adapter may break its promise not to raise
            log.exception("the ATS adapter failed to send")
            return [(command, Outcome.UNANSWERED) for command in batch]

    def _note(self, command: Command, outcome: Outcome) -> None:
        refused = outcome in (Outcome.INVALID, Outcome.DEPOSED) and self._last is not outcome
        log.log(
            logging.WARNING if refused else logging.DEBUG,
            "command",
            extra={**command_fields(command), "outcome": outcome},
        )
        if outcome is Outcome.APPLIED and not self.outcomes[outcome]:
            log.info("commanding trains")
        self.outcomes[outcome] += 1
        self._last = outcome
        # An outage has its own alarm, and must not leave this one standing after it.
        self._refusals = self._refusals + 1 if outcome in REFUSALS and self._ats.status.connected else 0
        self._answered(command, outcome)
