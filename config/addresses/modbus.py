"""Modbus addresses, such as `input:0`. Numbers are those on the wire, which count from 0."""

import re
from enum import StrEnum
from typing import NamedTuple

LAST_NUMBER = 65_535


class Framing(StrEnum):
    """How requests travel on the TCP connection."""

    TCP = "tcp"
    RTU = "rtu"  # as on a serial line, with a checksum and no transaction number


class Table(StrEnum):
    COIL = "coil"
    DISCRETE = "discrete"
    HOLDING = "holding"
    INPUT = "input"

    @property
    def holds_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)


class Address(NamedTuple):
    table: Table
    number: int


def parse_address(text: str) -> Address:
    table, colon, number = text.partition(":")
    if not colon:
        raise ValueError(f"{text!r} is not a Modbus address: write TABLE:NUMBER, such as input:0")
    if table not in list(Table):
        raise ValueError(f"{table!r} is not a Modbus table: use one of {', '.join(Table)}")
    if not re.fullmatch(r"[0-9]{1,9}", number) or int(number) > LAST_NUMBER:
        raise ValueError(f"{number!r} in {text!r} is not a whole number from 0 to {LAST_NUMBER}")
    return Address(Table(table), int(number))
