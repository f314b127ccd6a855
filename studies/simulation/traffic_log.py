"""The trains' reports over a whole day, in a tenth of the memory that the objects would take."""

from array import array
from collections.abc import Sequence
from typing import Any, overload

from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Traffic, TrainReport

State = tuple[Any, ...]  # a report without its position, speed, time and quality


class TrafficLog(Sequence[Traffic]):
    """For the plant's own reports, which are good and of the message's time. Most of each is as before."""

    def __init__(self) -> None:
        self._seconds: list[tuple[float, tuple[State, ...], array[float], tuple[Restriction, ...]]] = []
        self._states: dict[State, State] = {}

    def append(self, traffic: Traffic) -> None:
        states = [report[:6] + report[8:10] for report in traffic.trains]
        motion = array("d", [value for report in traffic.trains for value in report[6:8]])
        shared = tuple(map(self._states.setdefault, states, states))
        self._seconds.append((traffic.time_s, shared, motion, traffic.restrictions))

    def __len__(self) -> int:
        return len(self._seconds)

    @overload
    def __getitem__(self, index: int) -> Traffic: ...
    @overload
    def __getitem__(self, index: slice) -> list[Traffic]: ...
    def __getitem__(self, index: int | slice) -> Traffic | list[Traffic]:
        if isinstance(index, slice):
            return [self[second] for second in range(len(self))[index]]
        time_s, states, motion, restrictions = self._seconds[index]
        reports = (
            TrainReport._make((*state[:6], position_m, speed_m_s, *state[6:], time_s, Quality.GOOD))
            for state, position_m, speed_m_s in zip(states, motion[::2], motion[1::2], strict=True)
        )
        return Traffic(time_s, tuple(reports), restrictions)
