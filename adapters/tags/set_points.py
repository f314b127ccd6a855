"""Keeps the commands that stand, and says what each set-point should hold for them."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from metropace.adapters.tags.port import Port, TagFault
from metropace.adapters.tags.service_time import ServiceTime
from metropace.adapters.tags.trains import Group
from metropace.adapters.tags.whereabouts import Whereabouts
from metropace.config.ats_tags import SET_POINTS, Scope, Signal, Tag, key_of
from metropace.config.coding import Raw
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Line

# A hold is lifted at a poll, and polls are a second apart, so the nearest poll is at most this early.
RELEASE_LEAD_S = 0.5
LONGEST_LIFETIME_S = 601.0  # no site allows more, so a later expiry dates from before the clock stepped back
SLIGHT_SHORTFALL_S = 2.0  # a stay that is cut by no more than this is not worth an alarm
DURATIONS = (Signal.DWELL, Signal.HOLD_TIME)


class Wanted(NamedTuple):
    """This is what the commands that stand ask of the set-points."""

    values: dict[Tag, Raw]  # of each set-point that is not to be neutral
    shortfalls: list[TagFault]  # the set-points that cannot hold as long a stay as is asked of them


class SetPoints:
    """Gives a flat-tag ATS what it lacks: commands that are for one train at one stop, and that expire."""

    def __init__(
        self, line: Line, groups: Sequence[Group], whereabouts: Whereabouts, time: ServiceTime
    ) -> None:
        self._line = line
        self._whereabouts = whereabouts
        self._time = time
        self._platforms = {group.member: group for group in groups if group.scope is Scope.PLATFORM}
        self._commands: dict[str, Command] = {}  # by train

    def accept(self, command: Command, now_s: float, broken: Collection[Tag]) -> Outcome:
        """Let a command take the place of its train's last, unless it is refused.

        `broken` are the set-points that the ATS does not let us write.
        """
        if command.stop not in self._line.stops or self._whereabouts.groups_of(command.train) is None:
            return Outcome.INVALID
        if command.expiry_s <= now_s:
            return Outcome.EXPIRED
        if self._whereabouts.has_left(command.train, command.stop):
            return Outcome.TOO_LATE
        self._commands.pop(command.train, None)
        tags = self.tags_for(command)
        if not tags:
            return Outcome.NO_SET_POINT
        if any(tag in broken or not _can_carry(tag, command) for tag in tags):
            return Outcome.INVALID
        self._commands[command.train] = command
        return Outcome.APPLIED

    def keep_only(self, stands: Callable[[Command], bool]) -> None:
        self._commands = {train: command for train, command in self._commands.items() if stands(command)}

    def tags_for(self, command: Command) -> list[Tag]:
        """Return the set-points that carry a command: those of its train, and those of its stop."""
        own = self._whereabouts.groups_of(command.train) or []
        groups = [group for group in own if group.scope is not Scope.PLATFORM]
        if command.stop in self._platforms:
            groups.append(self._platforms[command.stop])
        return [tag for group in groups for signal, tag in group.tags.items() if signal in SET_POINTS]

    def wanted(self, now_s: float, port: Port) -> Wanted:
        """Return what the set-points should hold now, within the types that the port knows them to have."""
        self.keep_only(lambda command: now_s < command.expiry_s < now_s + LONGEST_LIFETIME_S)
        wanted = Wanted(values={}, shortfalls=[])
        for command in self._commands.values():
            for tag in self.tags_for(command):
                if self._reaches_its_train(tag, command, now_s):
                    most = _most(tag, port.type_of(tag))
                    value = self._value(tag, command, now_s, most)
                    if value is not None:
                        wanted.values[tag] = value
                    if shortfall := self._shortfall(tag, command, most):
                        wanted.shortfalls.append(shortfall)
        return wanted

    def _reaches_its_train(self, tag: Tag, command: Command, now_s: float) -> bool:
        if tag.scope is Scope.PLATFORM:
            overdue_s = now_s - command.earliest_departure_s
            return self._whereabouts.is_next_at(command.train, command.stop, overdue_s=overdue_s)
        return self._whereabouts.leaves_next_from(command.train, command.stop)

    def _value(self, tag: Tag, command: Command, now_s: float, most: float) -> Raw | None:
        departure_s = command.earliest_departure_s
        if tag.signal is Signal.LEVEL:
            return tag.codes.get(command.level)
        if tag.signal is Signal.HOLD:
            return tag.codes[1] if now_s + RELEASE_LEAD_S < departure_s else None
        if tag.signal is Signal.DEPARTURE:
            return _on_the_wire(tag, self._time.in_unit(math.ceil(departure_s), tag.unit), math.inf)
        duration_s = self._duration_s(tag, command)
        return None if duration_s is None else _on_the_wire(tag, duration_s, most)

    def _duration_s(self, tag: Tag, command: Command) -> float | None:
        """Return what a dwell or a hold time should be, or None if it has nothing to ask."""
        if tag.signal not in DURATIONS or command.arrival_s is None:
            return None
        dwell_s = command.earliest_departure_s - command.arrival_s
        if tag.signal is Signal.DWELL:
            return max(dwell_s, 0.0)
        added_s = dwell_s - self._line.stops[command.stop].dwell_s
        return added_s if added_s >= tag.factor / 2 else None

    def _shortfall(self, tag: Tag, command: Command, most: float) -> TagFault | None:
        longest_s = most * tag.factor + tag.offset
        duration_s = self._duration_s(tag, command)
        if duration_s is None or duration_s <= longest_s + SLIGHT_SHORTFALL_S:
            return None
        cause = f"it takes at most {longest_s:g} s, which is too short to hold train {command.train}"
        return TagFault(tag, cause)


def _can_carry(tag: Tag, command: Command) -> bool:
    if tag.signal is Signal.LEVEL:
        return command.level in tag.codes
    return command.arrival_s is not None or tag.signal not in DURATIONS


def _most(tag: Tag, kind: str | None) -> float:
    """Return the largest number that both the table and the tag's type allow."""
    of_type = np.iinfo(kind).max if kind and "int" in kind else math.inf
    return of_type if tag.most is None else min(tag.most, of_type)


def _on_the_wire(tag: Tag, seconds: float, most: float) -> int:
    """Return the nearest whole number that is within the tag's range, and is not its neutral value."""
    least = -math.inf if tag.least is None else tag.least
    number = round(min(max((seconds - tag.offset) / tag.factor, least), most))
    if key_of(number) != key_of(tag.neutral):
        return number
    return number + 1 if number < most else number - 1
