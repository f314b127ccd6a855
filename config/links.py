"""Where the ATS and the substations are reached, and which points are read."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from metropace.railway.observations import Quantity

LOOPBACK = "127.0.0.1"

ModbusType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["big", "little"]


class Protocol(StrEnum):
    IEC61850 = "iec61850"
    MODBUS = "modbus"
    OPCUA = "opcua"


@dataclass(frozen=True)
class Point:
    address: str
    factor: float = 1.0  # the value in SI units is the number on the wire times this
    type: ModbusType = "float32"  # Modbus only
    word_order: WordOrder = "big"  # Modbus only


@dataclass(frozen=True)
class SubstationLink:
    substation: str
    protocol: Protocol
    host: str
    port: int
    points: dict[Quantity, Point] = field(default_factory=dict)
    report: str = ""  # IEC 61850: the report control block, such as SS1LD0/LLN0.RP.urcb01
    unit_id: int = 1  # Modbus
    # Modbus values carry no quality or time, so a device may offer a register for each.
    quality_point: Point | None = None  # 0 good, 1 questionable, anything else invalid
    time_point: Point | None = None  # Unix time; the factor gives seconds


@dataclass(frozen=True)
class AtsLink:
    host: str
    port: int
    adapter: str = "opcua"
