"""Which logical nodes belong to a rectifier or to a DC feeder, as far as an SCL file tells.

The best evidence is the single-line diagram, in the `Substation` section. Most files lack one, and then a
converter's node or a name must do.
"""

import re
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from metropace.config.exchange.scl.elements import Element


class PartKind(StrEnum):
    RECTIFIER = "rectifier"
    FEEDER = "feeder"


class Part(NamedTuple):
    kind: PartKind
    name: str
    evidence: str  # in words, for the note of its row


class NodeName(NamedTuple):
    """This is how the single-line diagram refers to a logical node."""

    ied: str
    device: str  # the logical device's `inst`
    prefix: str
    node_class: str
    instance: str


CONVERTER_CLASSES = {"ZCON", "ZSCR"}
_CONVERTERS = {"CON", "SCR"}  # these and the next are types of equipment in IEC 61850-6
_LINES = {"LIN", "CAB", "IFL"}
# Feeders come first, because the longer name of one may begin with that of its rectifier substation.
_WORDS = {
    PartKind.FEEDER: re.compile(r"(?<!in)feed(er)?|fdr|alimentador", re.IGNORECASE),
    PartKind.RECTIFIER: re.compile(r"(?<!di)(?<!cor)rect(ifier)?|retif(icador)?", re.IGNORECASE),
}


class Diagram:
    """The file's `Substation` sections, which place logical nodes in bays. There may be none."""

    def __init__(self, root: Element) -> None:
        self.substations: dict[str, str] = {}  # by IED
        self._parts: dict[NodeName, Part | None] = {}
        for substation in root.all("Substation"):
            for node in _nodes_under(substation):
                self.substations.setdefault(node.ied, substation["name"])
            for level in substation.all("VoltageLevel"):
                is_dc = level["nomFreq"] in ("0", "0.0") or "MMDC" in _classes_under(level)
                for bay in level.all("Bay"):
                    self._parts |= dict.fromkeys(_nodes_under(bay), _part_of_bay(bay, is_dc))

    def part_of(self, node: NodeName, beside_converter: bool) -> Part | None:
        """Return a node's part, if any. `beside_converter` says that its logical device has one converter."""
        if node in self._parts:
            return self._parts[node]
        if kind := _kind_named(node.prefix):
            # With a bare word, as in RectMMDC2, only the node's number tells the parts apart.
            name = node.prefix + node.instance if _WORDS[kind].fullmatch(node.prefix) else node.prefix
            return Part(kind, name, f"the prefix {node.prefix}")
        if beside_converter:
            return Part(PartKind.RECTIFIER, node.ied + node.device, "the converter in its logical device")
        if kind := _kind_named(node.device):
            name = node.ied if _WORDS[kind].fullmatch(node.device) else node.device
            return Part(kind, name, f"the name of the logical device {node.device}")
        if kind := _kind_named(node.ied):
            return Part(kind, node.ied, "the IED's name")
        return None


def _part_of_bay(bay: Element, is_dc: bool) -> Part | None:
    types = {each["type"] for each in bay.all("ConductingEquipment")}
    if types & _CONVERTERS or _classes_under(bay) & CONVERTER_CLASSES:
        return Part(PartKind.RECTIFIER, bay["name"], "the converter in its bay")
    named = _kind_named(bay["name"]) or _kind_named(bay["desc"])
    if named is PartKind.RECTIFIER or (named and is_dc):
        return Part(named, bay["name"], "the name of its bay")
    if is_dc and "CBR" in types and types & _LINES:
        return Part(PartKind.FEEDER, bay["name"], "the breaker and the line in its DC bay")
    return None


def _kind_named(text: str) -> PartKind | None:
    return next((kind for kind, words in _WORDS.items() if words.search(text)), None)


def _classes_under(element: Element) -> set[str]:
    return {node.node_class for node in _nodes_under(element)}


def _nodes_under(element: Element) -> Iterator[NodeName]:
    for child in element.children:
        if child.tag == "LNode":
            yield NodeName(
                ied=child["iedName"],
                device=child["ldInst"],
                prefix=child["prefix"],
                node_class=child["lnClass"],
                instance=child["lnInst"],
            )
        else:
            yield from _nodes_under(child)
