"""Replaces the controller from time to time, so that each segment of the journal replays by itself."""

import time
from collections import Counter

from metropace.control.controller import Decision
from metropace.control.memory import Memory
from metropace.control.obedience.watch import Check
from metropace.control.regulators.laws import Fallback
from metropace.control.snapshot import Snapshot
from metropace.railway.model import Railway
from metropace.service.daemon.parts import Parts
from metropace.service.journal.entries import Opening
from metropace.service.journal.segment import Segment
from metropace.service.journal.writer import Journal

FAILURES_BEFORE_RENEWAL = 30  # in a row. By then, the cause may well lie in the controller's own state
SHORTEST_DAY_CYCLES = 3600  # a line that empties sooner has had a gap in its reports, and not a night


class Segments:
    """Holds the present segment, and the view and the counts that carry on from one to the next."""

    def __init__(
        self, railway: Railway, controller: str, memory: Memory, journal: Journal, parts: Parts
    ) -> None:
        self._railway = railway
        self._controller_name = controller
        self._journal = journal
        self._parts = parts
        self._earlier_corrections = 0
        self._earlier_fallbacks: Counter[Fallback] = Counter()
        self._earlier_checks: Counter[Check] = Counter()
        self._had_trains = False
        self.current = self._open(memory, sequence=0)
        self.view = self.current.controller.view()

    @property
    def guard_corrections(self) -> int:
        return self._earlier_corrections + self.current.controller.guard_corrections

    @property
    def fallbacks(self) -> Counter[Fallback]:
        return self._earlier_fallbacks + self.current.controller.fallbacks

    @property
    def trains_disobeying(self) -> int:
        return len(self.current.controller.obedience.disobeying)

    @property
    def obedience_checks(self) -> Counter[Check]:
        return self._earlier_checks + self.current.controller.obedience.checks

    def step(self, snapshot: Snapshot) -> Decision:
        """Decide, and freeze this cycle's view.

        A controller that has failed is still asked for its view, because it has usually tracked the trains
        by then. If it cannot give one, the last view stays.
        """
        decision = self.current.step(snapshot)
        with self._parts.contained("display-failed", "view"):
            self.view = self.current.controller.view()
        return decision

    def renew_if_due(self, *, inherited: Memory | None, failures_in_a_row: int) -> None:
        """Open a new segment if there is a reason to. Call it once before each cycle.

        A new controller must learn the meters again, so the best time is when the line has emptied.
        """
        day_has_ended = self._note_emptying() and self.current.cycles >= SHORTEST_DAY_CYCLES
        keeps_failing = failures_in_a_row > 0 and failures_in_a_row % FAILURES_BEFORE_RENEWAL == 0
        if inherited or day_has_ended or keeps_failing or self._journal.wants_opening:
            self._earlier_corrections = self.guard_corrections
            self._earlier_fallbacks = self.fallbacks
            self._earlier_checks = self.obedience_checks
            self.current = self._open(inherited or self.current.controller.memory, self.current.sequence)

    def _note_emptying(self) -> bool:
        """Tell whether the last train has just left service. Stabled ones may be reported all night."""
        had_trains = self._had_trains
        self._had_trains = bool(self.view.trains or self.view.doubts)
        return had_trains and not self._had_trains

    def _open(self, memory: Memory, sequence: int) -> Segment:
        opening = Opening(at=time.time(), controller=self._controller_name, memory=memory, sequence=sequence)
        segment = Segment(self._railway, opening)
        self._journal.add(opening)
        return segment
