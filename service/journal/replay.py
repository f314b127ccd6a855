"""Runs a recording through the controller that made it, or through another."""

from collections.abc import Iterator
from typing import NamedTuple

from metropace.config.problems import BadInput, unknown
from metropace.control.memory import Memory
from metropace.control.registry import METHODS
from metropace.railway.commands import Command
from metropace.service.journal import codec
from metropace.service.journal.entries import Cycle
from metropace.service.journal.reader import Reader, StoredSegment
from metropace.service.journal.segment import Segment


class Replayed(NamedTuple):
    recorded: Cycle
    commands: list[Command]
    matches: bool


def replay(reader: Reader, stored: StoredSegment, controller: str | None = None) -> Iterator[Replayed]:
    """The trains do what they did: another controller's commands move nothing."""
    opening, railway = stored.opening, stored.site.railway
    name = controller or opening.controller
    if name not in METHODS:
        raise BadInput(unknown("controller", name, METHODS))
    same, planner = name == opening.controller, METHODS[name].planner
    segment = Segment(railway, opening if same else opening._replace(controller=name, memory=Memory()))
    plan, planned_for = None, None
    for cycle in reader.cycles(stored.id):
        snapshot = cycle.snapshot
        if not same:
            snapshot = snapshot._replace(plan=plan, planner_fault="", sending=False, answers=())
        commands, wanted = segment.step(snapshot)
        if not same and planner and wanted and wanted is not planned_for:
            plan, planned_for = planner(railway, wanted, plan), wanted
        commands = list(map(_as_stored, commands))
        if same:
            matches = commands == cycle.commands and cycle.failed == bool(segment.failure)
        else:
            matches = list(map(_effect, commands)) == list(map(_effect, cycle.commands))
        yield Replayed(cycle, commands, matches)


def _as_stored(command: Command) -> Command:
    return Command._make(map(codec.cell, command))


def _effect(command: Command) -> tuple[object, ...]:
    return command.train, command.stop, command.earliest_departure_s, command.level
