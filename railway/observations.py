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
    BREAKER = "breaker"  # the rectifier's: 1 closed, 0 open


class Reading(NamedTuple):
    """A reading is the last value of one quantity at one substation, in SI units."""

    value: float
    quality: Quality
    source_time_s: float | None  # Unix time on the device's own clock, if it gives one
    age_s: float  # since the device last confirmed the value


class TrainReport(NamedTuple):
    """A report says where the ATS saw one train at `time_s`, and what it was doing."""

    train: str
    trip: str
    stop: str  # the one that it stands at, or else the next
    at_stop: bool
    ready: bool  # passengers are done and the doors may close
    track: str
    position_m: float  # chainage
    speed_m_s: float
    arrival_s: float | None  # the last one
    departure_s: float | None  # the last one
    time_s: float
    quality: Quality


class Traffic(NamedTuple):
    """The traffic is all the trains, as the ATS saw them at `time_s`."""

    time_s: float
    trains: tuple[TrainReport, ...]
    restrictions: tuple[Restriction, ...] = ()  # those that the CBTC enforces


SubstationReadings = Mapping[str, Mapping[Quantity, Reading]]
