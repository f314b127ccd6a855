"""Runs a recording through the controller that made it, or through another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metropace.config.problems import BadInput, unknown
from metropace.control.memory import Memory
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.registry import METHODS
from metropace.control.regulators import plug_in
from metropace.railway.commands import Command
from metropace.service.journal import codec
from metropace.service.journal.entries import Cycle
from metropace.service.journal.reader import Reader, StoredSegment
from metropace.service.journal.segment import Segment

# Two controllers agree if their commands would do the same to the trains, whatever their reasons.
EFFECT_FIELDS = ("train", "stop", "earliest_departure_s", "level")


class Replayed(NamedTuple):
    """One recorded cycle, and the commands that the replay gave for its snapshot."""

    recorded: Cycle
    commands: list[Command]
    matches: bool
    failure: str  # how the replaying controller has just failed, if it has


def replay(reader: Reader, stored: StoredSegment, controller: str | None = None) -> Iterator[Replayed]:
    """Yield each cycle of a segment. The trains do what they did, whatever the replay commands."""
    name = controller or stored.opening.controller
    if name not in METHODS and controller:
        raise BadInput(unknown("controller", name, METHODS))
    if name not in METHODS:
        raise BadInput(
            f"the recording was made by the controller {name!r}, which is not installed here: "
            "install its package, or name another controller"
        )
    if name == stored.opening.controller:
        return _as_recorded(reader, stored)
    return _with_another(reader, stored, name)


def _as_recorded(reader: Reader, stored: StoredSegment) -> Iterator[Replayed]:
    """The plans and the ATS's answers are the recorded ones, so every recorded field must come out alike."""
    segment = Segment(stored.site.railway, stored.opening)
    for cycle in reader.cycles(stored.id):
        commands = _as_stored(segment.step(cycle.snapshot).commands)
        fails_alike = cycle.failed == bool(segment.failure)
        matches = fails_alike and _agree(commands, cycle.commands, stored.command_fields)
        yield Replayed(recorded=cycle, commands=commands, matches=matches, failure=_failure(segment))


def _with_another(reader: Reader, stored: StoredSegment, controller: str) -> Iterator[Replayed]:
    """The other controller runs as in shadow mode, and gets each plan of its own in the next cycle."""
    railway = stored.site.railway
    planner = METHODS[controller].planner
    segment = Segment(railway, stored.opening._replace(controller=controller, memory=Memory()))
    plan: Plan | None = None
    planned_for: Conditions | None = None
    for cycle in reader.cycles(stored.id):
        decision = segment.step(
            cycle.snapshot._replace(plan=plan, planner_fault="", sending=False, answers=())
        )
        wanted = decision.plan_wanted
        if planner and wanted and wanted is not planned_for:
            plan = planner(railway, wanted, plan)
            planned_for = wanted
        commands = _as_stored(decision.commands)
        matches = _agree(commands, cycle.commands, EFFECT_FIELDS)
        yield Replayed(recorded=cycle, commands=commands, matches=matches, failure=_failure(segment))


def _failure(segment: Segment) -> str:
    if segment.failure:
        return f"the controller failed: {segment.failure!r}"
    return segment.controller.alarms.get(plug_in.FAILED, "")


def _as_stored(commands: Sequence[Command]) -> list[Command]:
    """Change the commands as the journal would have: it escapes a name that UTF-8 cannot carry."""
    return [Command._make(map(codec.cell, command)) for command in commands]


def _agree(replayed: Sequence[Command], recorded: Sequence[Command], fields: Sequence[str]) -> bool:
    return len(replayed) == len(recorded) and all(
        getattr(ours, name) == getattr(theirs, name)
        for ours, theirs in zip(replayed, recorded, strict=True)
        for name in fields
    )
