"""IEC 61850 references to data objects (`SS1LD0/MMDC1.Vol`) and report blocks (`SS1LD0/LLN0.RP.urcb01`)."""

import re
from typing import NamedTuple

_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_REFERENCE = re.compile(rf"(?P<device>{_NAME})/(?P<node>{_NAME})(?P<names>(?:\.{_NAME})+)")
_LONGEST_MMS_NAME = 64
_ATTRIBUTES = {"mag", "instMag", "cVal", "instCVal", "stVal", "actVal", "q", "t"}


class Address(NamedTuple):
    device: str  # the logical device, with its IED's name in front
    node: str
    names: tuple[str, ...]  # the data object, and any below it: ("PhV", "phsA")

    def __str__(self) -> str:
        return f"{self.device}/{self.node}.{'.'.join(self.names)}"


class Report(NamedTuple):
    device: str
    node: str
    buffered: bool
    name: str

    def __str__(self) -> str:
        return f"{self.device}/{self.node}.{'BR' if self.buffered else 'RP'}.{self.name}"


def parse_address(text: str) -> Address:
    address = _split(text, "data object", "SS1LD0/MMDC1.Vol")
    for name in address.names:
        if name in _ATTRIBUTES:
            raise ValueError(
                f"{text!r} names the attribute {name}: give its data object, which has quality and time too"
            )
    return address


def parse_report(text: str) -> Report:
    device, node, names = _split(text, "report control block", "SS1LD0/LLN0.RP.urcb01")
    if len(names) != 2 or names[0] not in ("RP", "BR"):
        raise ValueError(f"{text!r} needs .RP.NAME (unbuffered) or .BR.NAME (buffered) after {node}")
    return Report(device, node, names[0] == "BR", names[1])


def _split(text: str, kind: str, example: str) -> Address:
    match = _REFERENCE.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is not an IEC 61850 {kind}, such as {example}")
    # On the wire the node and its names are one name, with a functional constraint such as $MX between.
    if max(len(match["device"]), len(f"{match['node']}$MX{match['names']}")) > _LONGEST_MMS_NAME:
        raise ValueError(
            f"{text!r} is too long: MMS allows {_LONGEST_MMS_NAME} characters each side of the /"
        )
    return Address(match["device"], match["node"], tuple(match["names"][1:].split(".")))
