"""Asks each part of the daemon, once a cycle, what is wrong with it."""

from dataclasses import dataclass

from metropace.service.daemon.alarms import Key
from metropace.service.daemon.authority import Authority
from metropace.service.daemon.expiry import Expiries
from metropace.service.daemon.links import Links
from metropace.service.daemon.outbox import Outbox
from metropace.service.daemon.parts import Parts
from metropace.service.daemon.segments import Segments
from metropace.service.journal.writer import Journal


@dataclass(frozen=True, kw_only=True)
class AlarmSources:
    """The parts that can raise an alarm. A new alarm also needs a row in `failures.FAILURES`."""

    authority: Authority
    journal: Journal
    links: Links
    segments: Segments
    outbox: Outbox
    expiries: Expiries
    parts: Parts

    def causes(self, *, cycle_failure: str) -> dict[Key, str]:
        """Return the cause of each alarm. An empty one means that the alarm does not stand."""
        by_name = self._own_causes(cycle_failure)
        of_links: dict[Key, str] = {}
        # An integrator's controller or adapter that fails here must hide no other alarm.
        with self.parts.contained("job-failed", "controller's alarms"):
            by_name = {**self.segments.current.controller.alarms, **by_name}
        with self.parts.contained("job-failed", "links' alarms"):
            of_links = self.links.faults()
        of_daemon = {Key(name): cause for name, cause in by_name.items()}
        return of_daemon | of_links | self.parts.faults()

    def _own_causes(self, cycle_failure: str) -> dict[str, str]:
        plan = self.authority.state.memory.plan
        causes = {
            **self.authority.faults(),
            "journal-damaged": self.journal.damage,
            "cycle-failed": cycle_failure,
            "no-plan": f"no plan keeps the limits: {plan.obstacle}" if plan and plan.obstacle else "",
            "certificate-expiring": self.expiries.fault,
        }
        if self.authority.sending:
            causes.update(self.outbox.faults)
        return causes
