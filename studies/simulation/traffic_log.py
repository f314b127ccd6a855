"""The trains' reports over a whole day, in a tenth of the memory that the objects would take."""

from array import array
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple, overload

from metropace.railway.line import Restriction
from metropace.railway.observations import Traffic, TrainReport

# A report's other fields change only at a stop. Together they are its state, which is kept once.
STATE_FIELDS = [name for name in TrainReport._fields if name not in ("position_m", "speed_m_s", "time_s")]
_state_values = attrgetter(*STATE_FIELDS)

State = dict[str, Any]


class _Second(NamedTuple):
    time_s: float
    states: tuple[State, ...]
    motion: "array[float]"  # the position of each train, and then the speed of each
    restrictions: tuple[Restriction, ...]


class _States(dict[tuple[Any, ...], State]):
    """Each state that has been seen, by its values."""

    def __missing__(self, values: tuple[Any, ...]) -> State:
        state = self[values] = dict(zip(STATE_FIELDS, values, strict=True))
        return state


class TrafficLog(Sequence[Traffic]):
    """A list of the plant's own messages, in which every report has the time of its message."""

    def __init__(self) -> None:
        self._seconds: list[_Second] = []
        self._states = _States()

    def append(self, traffic: Traffic) -> None:
        positions_m = [report.position_m for report in traffic.trains]
        speeds_m_s = [report.speed_m_s for report in traffic.trains]
        second = _Second(
            time_s=traffic.time_s,
            states=tuple(self._states[_state_values(report)] for report in traffic.trains),
            motion=array("d", positions_m + speeds_m_s),
            restrictions=traffic.restrictions,
        )
        self._seconds.append(second)

    def __len__(self) -> int:
        return len(self._seconds)

    @overload
    def __getitem__(self, index: int) -> Traffic: ...
    @overload
    def __getitem__(self, index: slice) -> list[Traffic]: ...
    def __getitem__(self, index: int | slice) -> Traffic | list[Traffic]:
        if isinstance(index, slice):
            return [self[second] for second in range(len(self))[index]]
        second = self._seconds[index]
        count = len(second.states)
        reports = (
            TrainReport(position_m=position_m, speed_m_s=speed_m_s, time_s=second.time_s, **state)
            for state, position_m, speed_m_s in zip(
                second.states, second.motion[:count], second.motion[count:], strict=True
            )
        )
        return Traffic(time_s=second.time_s, trains=tuple(reports), restrictions=second.restrictions)
