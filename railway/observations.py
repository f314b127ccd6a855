"""What the outside world reports. Ages are in plant seconds."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from metropace.railway.line import Restriction


class Quality(StrEnum):
    """The source of a value says how far it can be trusted."""

    GOOD = "good"
    QUESTIONABLE = "questionable"
    INVALID = "invalid"


class Quantity(StrEnum):
    """A substation measures these at its DC busbar."""

    VOLTAGE = "voltage"
    CURRENT = "current"
    POWER = "power"
    ENERGY = "energy"  # a running total
    BREAKER = "breaker"  # the rectifier's: 1 closed, 0 open. Of several, 1 while any is closed
    FEEDERS = "feeders"  # their breakers: 1 while all that are read are closed


class PartReading(NamedTuple):
    """A part is one rectifier or feeder of a substation. The other fields are those of `Reading`."""

    name: str
    value: float
    quality: Quality
    source_time_s: float | None
    age_s: float


class Reading(NamedTuple):
    """A reading is the last value of one quantity at one substation, in SI units."""

    value: float
    quality: Quality
    source_time_s: float | None  # Unix time on the device's own clock, if it gives one
    age_s: float  # since the device last confirmed the value
    parts: tuple[PartReading, ...] = ()  # what the value is made of, where each part is read by itself


class Uncertainty(NamedTuple):
    """The truth lies within these of an estimate, either way, if the train runs as modelled."""

    position_m: float
    arrival_s: float  # at the stop that it stands at, or is running to
    departure_s: float  # the last one
    departure_seen: bool = True  # False while a train is only presumed to have left


class TrainReport(NamedTuple):
    """A report says where the ATS saw one train at `time_s`, and what it was doing.

    The parts that the site's ATS does not give are not read. `sighting` makes a report without them.
    """

    train: str
    trip: str
    stop: str  # the one that it stands at, or else the next. It is empty if the ATS does not say
    at_stop: bool
    ready: bool  # passengers are done and the doors may close
    track: str
    position_m: float  # chainage
    speed_m_s: float
    arrival_s: float | None  # the last one
    departure_s: float | None  # the last one
    time_s: float
    quality: Quality
    due_s: float | None = None  # when a running train will arrive. Given this, its position is estimated
    uncertainty: Uncertainty | None = None  # only an estimate has one

    @property
    def has_surely_left(self) -> bool:
        """Tell whether the last departure was seen. One that is only presumed may be taken back."""
        return self.uncertainty is None or self.uncertainty.departure_seen


def sighting(
    *,
    train: str,
    track: str,
    position_m: float,
    time_s: float,
    trip: str = "",
    speed_m_s: float = 0.0,
    at_stop: bool = False,
    ready: bool = False,
    quality: Quality = Quality.GOOD,
) -> TrainReport:
    """Return the report of an ATS that names no stop. The controller estimates arrivals and departures.

    Where positions come by block, any chainage inside the block stands for it. `at_stop` and `ready` are
    True only if the ATS says so.
    """
    return TrainReport(
        train=train,
        trip=trip,
        stop="",
        at_stop=at_stop,
        ready=ready,
        track=track,
        position_m=position_m,
        speed_m_s=speed_m_s,
        arrival_s=None,
        departure_s=None,
        time_s=time_s,
        quality=quality,
    )


class Traffic(NamedTuple):
    """The traffic is all the trains, as the ATS saw them at `time_s`."""

    time_s: float
    trains: tuple[TrainReport, ...]
    restrictions: tuple[Restriction, ...] = ()  # those that the CBTC enforces


SubstationReadings = Mapping[str, Mapping[Quantity, Reading]]
