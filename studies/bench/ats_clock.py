"""An ATS's clock that is set wrong or stepped, while the plant's own time runs on evenly."""

import math
from typing import NamedTuple

from metropace.railway.commands import Command
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable
from metropace.studies.bench.bad_feeds import shifted


class _Setting(NamedTuple):
    from_s: float  # in the plant's time
    offset_s: float


class AtsClock:
    """The ATS's times are the plant's plus an offset. Its timetable has an offset of its own."""

    def __init__(self, offset_s: float) -> None:
        self._offset_s = offset_s
        self._timetable_offset_s = offset_s
        self._settings = [_Setting(from_s=-math.inf, offset_s=offset_s)]
        self._made_from: tuple[Timetable, float] | None = None
        self._timetable = Timetable(())

    def step(self, at_s: float, by_s: float, with_timetable: bool) -> None:
        self._offset_s += by_s
        if with_timetable:
            self._timetable_offset_s += by_s
        self._settings.append(_Setting(from_s=at_s, offset_s=self._offset_s))

    def timetable(self, timetable: Timetable) -> Timetable:
        """Return the plant's timetable as the ATS shows it: the same object until either changes."""
        offset_s = self._timetable_offset_s
        if not offset_s:
            return timetable
        if self._made_from != (timetable, offset_s):
            self._made_from = (timetable, offset_s)
            self._timetable = Timetable(tuple(shifted(trip, offset_s) for trip in timetable.trips))
        return self._timetable

    def traffic(self, traffic: Traffic) -> Traffic:
        """Return the plant's traffic as the ATS shows it."""
        if not any(setting.offset_s for setting in self._settings):
            return traffic
        now_s = traffic.time_s + self._offset_s
        reports = (
            each._replace(
                arrival_s=self._stamp(each.arrival_s), departure_s=self._stamp(each.departure_s), time_s=now_s
            )
            for each in traffic.trains
        )
        return traffic._replace(time_s=now_s, trains=tuple(reports))

    def for_plant(self, command: Command) -> Command:
        """Return the command in the plant's time."""
        return command._replace(
            earliest_departure_s=command.earliest_departure_s - self._offset_s,
            expiry_s=command.expiry_s - self._offset_s,
        )

    def _stamp(self, time_s: float | None) -> float | None:
        """Return what the clock showed at that time of the plant."""
        if not time_s:
            return time_s
        return time_s + next(each.offset_s for each in reversed(self._settings) if time_s >= each.from_s)
