"""These tables say when the daemon sends, and what each failure costs. `docs/reference/alarms.md` has both.

Two rules stand behind them. In doubt about who may command, the daemon is in shadow and says so.
A part that fails costs only that part.
"""

from enum import StrEnum
from typing import NamedTuple


class Stance(StrEnum):
    """The mode, the election and the failures put the daemon in one of these stances."""

    LIVE = "live"
    SHADOW = "shadow"
    STANDBY = "standby"
    BLOCKED = "blocked"  # it leads and its mode is live, but a failure holds the commands back


class Conduct(NamedTuple):
    """A daemon behaves like this in a stance."""

    sends: bool
    takes_actions: bool


STANCES = {
    Stance.LIVE: Conduct(sends=True, takes_actions=True),
    Stance.SHADOW: Conduct(sends=False, takes_actions=True),
    Stance.STANDBY: Conduct(sends=False, takes_actions=False),
    Stance.BLOCKED: Conduct(sends=False, takes_actions=True),
}


class Rank(StrEnum):
    """An alarm has one of these ranks, of which the gravest is first."""

    CRITICAL = "critical"  # no train is regulated
    HIGH = "high"  # some trains are not, or not as an operator asked
    LOW = "low"  # regulation goes on


class Sending(StrEnum):
    """A failure does one of these to a live daemon's commands."""

    ALLOWED = "allowed"
    PAUSED = "paused"  # until the cause ends
    SHADOW = "shadow"  # until an operator sets the mode, through restarts too


class Failure(NamedTuple):
    """One row of the table of alarms."""

    rank: Rank
    sending: Sending
    loses: str  # what the line does without meanwhile


FAILURES = {
    "state-lost": Failure(Rank.CRITICAL, Sending.SHADOW, "all regulation"),
    "directive-unbound": Failure(Rank.CRITICAL, Sending.SHADOW, "all regulation"),
    "deposed": Failure(Rank.CRITICAL, Sending.SHADOW, "all regulation"),
    "journal-failed": Failure(Rank.CRITICAL, Sending.PAUSED, "all regulation, and its record"),
    "election-failed": Failure(Rank.CRITICAL, Sending.PAUSED, "all regulation"),
    "cycle-failed": Failure(Rank.CRITICAL, Sending.ALLOWED, "new commands"),
    "no-regulation": Failure(Rank.CRITICAL, Sending.ALLOWED, "all regulation"),
    "commands-refused": Failure(Rank.HIGH, Sending.ALLOWED, "those commands"),
    "ats-tags": Failure(Rank.HIGH, Sending.ALLOWED, "what those tags carry"),
    "departures-ignored": Failure(Rank.HIGH, Sending.ALLOWED, "holds, the plan and recovery"),
    "levels-ignored": Failure(Rank.HIGH, Sending.ALLOWED, "the choice of levels"),
    "train-disobeys": Failure(Rank.HIGH, Sending.ALLOWED, "the regulation of those trains"),
    "train-data": Failure(Rank.HIGH, Sending.ALLOWED, "the regulation of those trains"),
    "restriction-data": Failure(Rank.HIGH, Sending.ALLOWED, "planning for that restriction"),
    "controller-failed": Failure(Rank.HIGH, Sending.ALLOWED, "those decisions"),
    "planner-failed": Failure(Rank.HIGH, Sending.ALLOWED, "new plans"),
    "recovery-failed": Failure(Rank.HIGH, Sending.ALLOWED, "the planned recovery"),
    "power-limit": Failure(Rank.HIGH, Sending.ALLOWED, "that limit"),
    "state-not-stored": Failure(Rank.HIGH, Sending.ALLOWED, "the mode at the next start"),
    "job-failed": Failure(Rank.HIGH, Sending.ALLOWED, "that job, until it has restarted"),
    "link-down": Failure(Rank.LOW, Sending.ALLOWED, "that substation's readings"),
    "link-data": Failure(Rank.LOW, Sending.ALLOWED, "those readings"),
    "substation-open": Failure(Rank.LOW, Sending.ALLOWED, "nothing"),
    "feeder-open": Failure(Rank.LOW, Sending.ALLOWED, "nothing"),
    "power-data": Failure(Rank.LOW, Sending.ALLOWED, "those readings"),
    "orders-corrected": Failure(Rank.LOW, Sending.ALLOWED, "what was beyond the limits"),
    "model-mismatch": Failure(Rank.LOW, Sending.ALLOWED, "some of the saving"),
    "no-plan": Failure(Rank.LOW, Sending.ALLOWED, "the plan's saving"),
    "journal-damaged": Failure(Rank.LOW, Sending.ALLOWED, "a part of the record, or its retention"),
    "display-failed": Failure(Rank.LOW, Sending.ALLOWED, "that display"),
    "certificate-expiring": Failure(Rank.LOW, Sending.ALLOWED, "nothing yet"),
}
# These take the place of the rows above when the link is the ATS's.
ATS_FAILURES = {
    "link-down": Failure(Rank.CRITICAL, Sending.ALLOWED, "all regulation"),
    "link-data": Failure(Rank.CRITICAL, Sending.ALLOWED, "all regulation"),
}
# A controller may raise an alarm that is not listed. Somebody must look at it, but it stops nothing.
UNLISTED = Failure(Rank.HIGH, Sending.ALLOWED, "unknown")


def failure_named(name: str, *, of_ats: bool = False) -> Failure:
    """Return an alarm's row. `of_ats` says that its subject is the ATS's link."""
    if of_ats and name in ATS_FAILURES:
        return ATS_FAILURES[name]
    return FAILURES.get(name, UNLISTED)
