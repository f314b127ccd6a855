"""The OPC UA model of an ATS: its nodes and data types. docs/reference/ats-interface.md has each field."""

from typing import NamedTuple

from asyncua import ua

from metropace.adapters.opcua.connection import node_id
from metropace.railway.commands import Outcome
from metropace.railway.observations import Quality

NAMESPACE = "urn:metropace:ats:1"

ATS = "Ats"
TRAFFIC = "Ats.Traffic"
TIMETABLE = "Ats.Timetable"
SERVICE_DAY_START = "Ats.ServiceDayStart"
SEND_COMMANDS = "Ats.SendCommands"

# A member's place is its number on the wire.
QUALITIES = (Quality.GOOD, Quality.QUESTIONABLE, Quality.INVALID)
OUTCOMES = (
    Outcome.APPLIED,
    Outcome.REPEATED,
    Outcome.EXPIRED,
    Outcome.TOO_LATE,
    Outcome.DEPOSED,
    Outcome.INVALID,
)


class Enumeration(NamedTuple):
    name: str
    type_id: int
    members: tuple[str, ...]


class Field(NamedTuple):
    name: str
    type: "ua.VariantType | Enumeration | Structure"
    array: bool = False


class Structure(NamedTuple):
    name: str
    type_id: int
    encoding_id: int
    fields: tuple[Field, ...]


_STRING = ua.VariantType.String
_DOUBLE = ua.VariantType.Double

QUALITY_TYPE = Enumeration("AtsQuality", 3001, tuple(quality.title() for quality in QUALITIES))
OUTCOME_TYPE = Enumeration(
    "AtsOutcome", 3002, tuple(outcome.title().replace("-", "") for outcome in OUTCOMES)
)
TRAIN_TYPE = Structure(
    "AtsTrain",
    3003,
    5003,
    (
        Field("Train", _STRING),
        Field("Trip", _STRING),
        Field("Stop", _STRING),
        Field("Track", _STRING),
        Field("AtStop", ua.VariantType.Boolean),
        Field("Ready", ua.VariantType.Boolean),
        Field("Position", _DOUBLE),
        Field("Speed", _DOUBLE),
        Field("Arrival", _DOUBLE),
        Field("Departure", _DOUBLE),
        Field("Time", _DOUBLE),
        Field("Quality", QUALITY_TYPE),
    ),
)
RESTRICTION_TYPE = Structure(
    "AtsRestriction",
    3009,
    5009,
    (Field("Track", _STRING), Field("Start", _DOUBLE), Field("End", _DOUBLE), Field("Speed", _DOUBLE)),
)
TRAFFIC_TYPE = Structure(
    "AtsTraffic",
    3004,
    5004,
    (
        Field("Time", _DOUBLE),
        Field("TimetableVersion", ua.VariantType.UInt32),
        Field("Trains", TRAIN_TYPE, array=True),
        Field("Restrictions", RESTRICTION_TYPE, array=True),
    ),
)
CALL_TYPE = Structure(
    "AtsCall", 3005, 5005, (Field("Stop", _STRING), Field("Arrival", _DOUBLE), Field("Departure", _DOUBLE))
)
TRIP_TYPE = Structure(
    "AtsTrip",
    3006,
    5006,
    (
        Field("Id", _STRING),
        Field("Route", _STRING),
        Field("Train", _STRING),
        Field("Calls", CALL_TYPE, array=True),
    ),
)
TIMETABLE_TYPE = Structure(
    "AtsTimetable",
    3007,
    5007,
    (Field("Version", ua.VariantType.UInt32), Field("Trips", TRIP_TYPE, array=True)),
)
COMMAND_TYPE = Structure(
    "AtsCommand",
    3008,
    5008,
    (
        Field("Train", _STRING),
        Field("Trip", _STRING),
        Field("Stop", _STRING),
        Field("EarliestDeparture", _DOUBLE),
        Field("Level", ua.VariantType.Int32),
        Field("Sequence", ua.VariantType.Int64),
        Field("Expiry", _DOUBLE),
        Field("Epoch", ua.VariantType.Int64),
        Field("Reason", _STRING),
    ),
)

ENUMERATIONS = (QUALITY_TYPE, OUTCOME_TYPE)
STRUCTURES = (TRAIN_TYPE, RESTRICTION_TYPE, TRAFFIC_TYPE, CALL_TYPE, TRIP_TYPE, TIMETABLE_TYPE, COMMAND_TYPE)


def wrap(structure: Structure, namespace: int, body: bytes) -> ua.ExtensionObject:
    """Structures stay as bytes inside asyncua, whose type registry is shared by all of a process's links."""
    return ua.ExtensionObject(node_id(structure.encoding_id, namespace), ua.ByteString(body))


def unwrap(structure: Structure, namespace: int, value: object) -> bytes:
    if not isinstance(value, ua.ExtensionObject):
        raise ValueError(f"expected an {structure.name}, got a {type(value).__name__}")
    if value.TypeId != node_id(structure.encoding_id, namespace):
        raise ValueError(f"expected an {structure.name}, got the encoding {value.TypeId.to_string()}")
    return value.Body or b""
