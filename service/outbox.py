"""Sends commands outside the cycle, and repeats those that get no answer."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterable

from metropace.adapters.ats import AtsAdapter
from metropace.railway.commands import Command, Outcome

log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, ats: AtsAdapter) -> None:
        self._ats = ats
        self._pending: dict[str, Command] = {}  # a train's newer command replaces an unsent one
        self._due = asyncio.Event()
        self.outcomes: Counter[Outcome] = Counter()
        self.last: dict[str, Outcome] = {}  # by train

    def post(self, commands: Iterable[Command], now_s: float) -> None:
        """Call it every cycle."""
        self._pending = {
            train: command for train, command in self._pending.items() if command.expiry_s > now_s
        }
        self._pending.update((command.train, command) for command in commands)
        if self._pending:
            self._due.set()

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            batch, self._pending = list(self._pending.values()), {}
            try:
                answers = list(zip(batch, await self._ats.send(batch), strict=True))
            except Exception:  # an integrator's adapter may break its promise not to raise
                log.exception("the ATS adapter failed to send")
                answers = [(command, Outcome.UNANSWERED) for command in batch]
            for command, outcome in answers:
                self._note(command, outcome)

    def _note(self, command: Command, outcome: Outcome) -> None:
        refused = (
            outcome in (Outcome.INVALID, Outcome.DEPOSED) and self.last.get(command.train) is not outcome
        )
        log.log(
            logging.WARNING if refused else logging.DEBUG,
            "command",
            extra={**command._asdict(), "outcome": outcome},
        )
        if outcome is Outcome.APPLIED and not self.outcomes[outcome]:
            log.info("commanding trains")
        self.outcomes[outcome] += 1
        self.last[command.train] = outcome
        if outcome is Outcome.UNANSWERED:
            self._pending.setdefault(command.train, command)
