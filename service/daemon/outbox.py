"""Sends commands outside the cycle, and repeats those that get no answer."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from metropace.adapters.ats import AtsAdapter
from metropace.adapters.link import heed_cancellation
from metropace.railway.commands import Command, Outcome
from metropace.service.logs import command_fields

log = logging.getLogger(__name__)

REFUSALS = (Outcome.INVALID, Outcome.EXPIRED, Outcome.UNANSWERED)
REFUSALS_FOR_ALARM = 10  # in a row, so that one train's odd command raises none
SENDING_S = 10.0  # well beyond an adapter's own deadline, in case it has none
CLOCK_JITTER_S = 1.0  # the ATS's time may seem to go back this far without having been set back


class _Pending(NamedTuple):
    """A command that is yet to be sent, or to be answered."""

    command: Command
    decided_s: float


class Outbox:
    """Holds each train's newest command until the ATS answers it or it expires."""

    def __init__(
        self,
        ats: AtsAdapter,
        may_send: Callable[[Command], bool],
        answered: Callable[[Command, Outcome], None],
    ) -> None:
        """`may_send` is asked just before each sending, and `answered` is told of each outcome."""
        self._ats = ats
        self._may_send = may_send
        self._answered = answered
        self._pending: dict[str, _Pending] = {}  # by train
        self._due = asyncio.Event()
        self._last_outcome: Outcome | None = None
        self._refusals_in_a_row = 0
        self.outcomes: Counter[Outcome] = Counter()

    @property
    def faults(self) -> dict[str, str]:
        """Return the cause of the outbox's alarm under its name, if it stands."""
        if self._refusals_in_a_row >= REFUSALS_FOR_ALARM and self._ats.status.connected:
            cause = f"the ATS took none of the last {self._refusals_in_a_row}: {self._last_outcome}"
            return {"commands-refused": cause}
        return {}

    @property
    def is_due(self) -> bool:
        """Tell whether commands have been posted that the sending job has not yet taken up."""
        return self._due.is_set()

    def post(self, commands: Iterable[Command], now_s: float) -> None:
        """Take a cycle's commands. Call it even with none, because that is what repeats the unanswered."""
        # One from before the clock was set back, as at a new service day, would now last far too long.
        self._pending = {
            train: pending
            for train, pending in self._pending.items()
            if pending.decided_s - CLOCK_JITTER_S <= now_s < pending.command.expiry_s
        }
        for command in commands:
            self._pending[command.train] = _Pending(command=command, decided_s=now_s)
        if self._pending:
            self._due.set()

    async def run(self) -> None:
        """Send what is posted, until cancelled."""
        while True:
            heed_cancellation()
            await self._due.wait()
            self._due.clear()
            await self._send_pending()

    async def _send_pending(self) -> None:
        taken = self._pending
        self._pending = {}
        batch = [each.command for each in taken.values() if self._may_send(each.command)]
        if not batch:
            return
        for command, outcome in await self._send(batch):
            self._note(command, outcome)
            if outcome is Outcome.UNANSWERED:  # it goes again, unless the train has a newer command by now
                self._pending.setdefault(command.train, taken[command.train])

    async def _send(self, batch: list[Command]) -> list[tuple[Command, Outcome]]:
        try:
            async with asyncio.timeout(SENDING_S):
                outcomes = await self._ats.send(batch)
            return list(zip(batch, map(Outcome, outcomes), strict=True))
        except Exception:  # an integrator's adapter may break its promise not to raise
            log.exception("the ATS adapter failed to send")
            return [(command, Outcome.UNANSWERED) for command in batch]

    def _note(self, command: Command, outcome: Outcome) -> None:
        is_new_trouble = outcome in (Outcome.INVALID, Outcome.DEPOSED) and outcome is not self._last_outcome
        severity = logging.WARNING if is_new_trouble else logging.DEBUG
        log.log(severity, "command", extra={**command_fields(command), "outcome": outcome})
        if outcome is Outcome.APPLIED and not self.outcomes[Outcome.APPLIED]:
            log.info("commanding trains")
        self.outcomes[outcome] += 1
        self._last_outcome = outcome
        # An outage has its own alarm, and must not leave this one standing after it.
        if outcome in REFUSALS and self._ats.status.connected:
            self._refusals_in_a_row += 1
        else:
            self._refusals_in_a_row = 0
        self._answered(command, outcome)
