"""IEC 61850 references to data objects (`SS1LD0/MMDC1.Vol`) and report blocks (`SS1LD0/LLN0.RP.urcb01`).

An OSI address (`TSEL=0002 PSEL=0001`) says which server of a device is meant, beyond its host and port.
"""

import math
import re
from typing import NamedTuple

_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_REFERENCE = re.compile(rf"(?P<device>{_NAME})/(?P<node>{_NAME})(?P<names>(?:\.{_NAME})+)")
_LONGEST_MMS_NAME = 64
_ATTRIBUTES = {"mag", "instMag", "cVal", "instCVal", "stVal", "actVal", "q", "t"}
_LONGEST_AP_TITLE = 10  # bytes
OSI_PARTS = ("TSEL", "SSEL", "PSEL", "AP-Title", "AE-Qualifier")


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


class OsiAddress(NamedTuple):
    """The selectors of three OSI layers, and the name of the application. Most devices have the defaults."""

    tsel: bytes = bytes.fromhex("0001")
    ssel: bytes = bytes.fromhex("0001")
    psel: bytes = bytes.fromhex("00000001")
    ap_title: str = "1.1.1.999.1"
    ae_qualifier: int = 12

    def __str__(self) -> str:
        """Write the parts that differ from the defaults, as `parse_osi` reads them."""
        usual = OsiAddress()._parts()
        return " ".join(f"{name}={text}" for name, text in self._parts().items() if text != usual[name])

    def _parts(self) -> dict[str, str]:
        return {
            "TSEL": self.tsel.hex().upper(),
            "SSEL": self.ssel.hex().upper(),
            "PSEL": self.psel.hex().upper(),
            "AP-Title": self.ap_title,
            "AE-Qualifier": str(self.ae_qualifier),
        }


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


def parse_osi(text: str) -> OsiAddress:
    """Read parts such as `TSEL=0002`, with spaces between them. They are named as in an SCL file."""
    address = OsiAddress()
    seen = set()
    for part in re.sub(r"\s*=\s*", "=", text).split():
        name, _, value = part.partition("=")
        name = name.upper().removeprefix("OSI-")
        if name in seen:
            raise ValueError(f"{name} is given twice")
        seen.add(name)
        address = with_osi_part(address, name, value)
    return address


def with_osi_part(address: OsiAddress, name: str, value: str) -> OsiAddress:
    """Return the address with one part replaced. The limits are those of libiec61850's buffers."""
    match name.upper():
        case "TSEL":
            return address._replace(tsel=_selector(name, value, most_bytes=4))
        case "SSEL":
            return address._replace(ssel=_selector(name, value, most_bytes=16))
        case "PSEL":
            return address._replace(psel=_selector(name, value, most_bytes=16))
        case "AP-TITLE":
            return address._replace(ap_title=_ap_title(value))
        case "AE-QUALIFIER":
            if not re.fullmatch(r"[0-9]{1,5}", value) or int(value) >= 2**16:
                raise ValueError(f"AE-Qualifier must be a whole number from 0 to 65535, not {value!r}")
            return address._replace(ae_qualifier=int(value))
    raise ValueError(f"{name!r} is not one of {', '.join(OSI_PARTS)}: write parts such as TSEL=0001")


def _selector(name: str, value: str, most_bytes: int) -> bytes:
    if not re.fullmatch(rf"(?:[0-9A-Fa-f]{{2}}){{1,{most_bytes}}}", value):
        raise ValueError(f"{name} must be 1 to {most_bytes} pairs of hexadecimal digits, not {value!r}")
    return bytes.fromhex(value)


def _ap_title(value: str) -> str:
    """Read an object identifier. SCL has commas between its numbers, and other tools have points."""
    if re.fullmatch(r"[012][.,][1-3]?[0-9](?:[.,][0-9]{1,9})*", value):
        numbers = [int(each) for each in re.split(r"[.,]", value)]
        # On the wire the first two numbers share a byte, and each other takes a byte for every 7 bits.
        size = 1 + sum(max(1, math.ceil(number.bit_length() / 7)) for number in numbers[2:])
        if size <= _LONGEST_AP_TITLE:
            return ".".join(map(str, numbers))
    raise ValueError(
        f"AP-Title must be an object identifier such as 1.1.1.999.1, of at most {_LONGEST_AP_TITLE} bytes "
        f"when encoded, not {value!r}"
    )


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
