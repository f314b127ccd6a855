"""What the IEDs of an IEC 61850 SCL file (ICD, IID, CID, SCD) offer: points, and the reports of them."""

import ipaddress
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from metropace.config.addresses.iec61850 import (
    OSI_PARTS,
    OsiAddress,
    parse_address,
    parse_report,
    with_osi_part,
)
from metropace.config.exchange.scl.elements import Element, read_xml
from metropace.config.exchange.scl.parts import CONVERTER_CLASSES, Diagram, NodeName, Part
from metropace.config.exchange.scl.points import SclPoint, Templates
from metropace.config.problems import BadInput, Problem, Problems, Where, unknown

MMS_PORT = 102
MOST_INSTANCES = 99  # their numbers have two digits
MOST_ENTRIES = 1_000_000  # templates and data sets multiply, so a small file can describe a vast list
COUNTS = ("ieds", "logical_devices", "logical_nodes", "data_sets", "fcdas", "report_blocks")
TRIGGERS = ("dchg", "qchg", "dupd", "period")
_FIRST_CLASSES = {"MMDC": 0, "XCBR": 1}


class ReportBlock(NamedTuple):
    """A report control block, by which an IED sends a data set's changes unasked."""

    ied: str
    instances: list[str]  # each serves one client
    reserved: int  # the first so many are meant for clients that the file names
    buffered: bool
    data_set: str
    triggers: list[str]
    points: list[str]  # those that it reports with their quality and time
    partly: list[str]  # those of which it reports single attributes


@dataclass
class Ied:
    """An intelligent electronic device: one server in a substation."""

    name: str
    host: str = ""
    port: int = MMS_PORT
    osi: OsiAddress = field(default_factory=OsiAddress)
    points: list[SclPoint] = field(default_factory=list)
    reports: list[ReportBlock] = field(default_factory=list)
    substation: str = ""  # where the single-line diagram places it
    parts: dict[str, Part] = field(default_factory=dict)  # by the address of each point that belongs to one


class Scl(NamedTuple):
    counts: dict[str, int]
    ieds: list[Ied]
    points: list[SclPoint]  # of them all, MMDC first
    warnings: list[str]


def read_scl(path: Path, only_ied: str | None = None) -> Scl:
    """Read every IED of a file, or only the one that is named. Raises BadInput."""
    problems = Problems()
    root = read_xml(path, problems)
    elements = root.all("IED")
    names = [each["name"] for each in elements]
    if not elements:
        raise BadInput(Problem(Where(path), "", "the file describes no IED"))
    if only_ied is not None and only_ied not in names:
        raise BadInput(Problem(Where(path), "--ied", unknown("IED", only_ied, names)))
    reader = _Reader(root, path, problems)
    ieds = [reader.ied(each) for each in elements if only_ied in (None, each["name"])]
    problems.raise_errors()
    points = sorted(
        (point for ied in ieds for point in ied.points),
        key=lambda point: _FIRST_CLASSES.get(point.node_class, len(_FIRST_CLASSES)),
    )
    counts = {name: reader.counts[name] for name in COUNTS}
    return Scl(
        counts=counts, ieds=ieds, points=points, warnings=list(map(str, dict.fromkeys(problems.warnings)))
    )


def _node_name(element: Element, instance: str) -> str:
    return element["prefix"] + element["lnClass"] + element[instance]


class _Reader:
    """It reads a file's IEDs one at a time, and counts what they hold."""

    def __init__(self, root: Element, path: Path, problems: Problems) -> None:
        self.counts: Counter[str] = Counter()
        self._path = path
        self._problems = problems
        self._templates = Templates(root, path, problems)
        self._diagram = Diagram(root)
        self._addresses = {
            (each["iedName"], each["apName"]): {part["type"]: part.text for part in each.all("Address", "P")}
            for each in root.all("Communication", "SubNetwork", "ConnectedAP")
        }
        self._entries = 0
        self._names: set[str] = set()

    def ied(self, element: Element) -> Ied:
        ied = Ied(element["name"], substation=self._diagram.substations.get(element["name"], ""))
        if not ied.name or ied.name in self._names:
            self._problems.error(Where(self._path, element.line), "name", "each IED needs a name of its own")
        elif ied.name == "TEMPLATE":
            self._warn(element, "a template: the configured IED's name replaces TEMPLATE in each address")
        self._names.add(ied.name)
        self._locate(ied, element)
        listed = element.all("AccessPoint", "Server", "LDevice")
        devices = {each["inst"]: each["ldName"] or ied.name + each["inst"] for each in listed}
        nodes = [
            (devices[device["inst"]], node)
            for device in listed
            for node in device.children
            if node.tag in ("LN0", "LN")
        ]
        self.counts.update(ieds=1, logical_devices=len(listed), logical_nodes=len(nodes))
        under: dict[tuple[str, str], list[str]] = defaultdict(list)  # by each level of a point's address
        parts = {node: part for device in listed for node, part in self._parts(ied, device).items()}
        for device, node in nodes:
            for point in self._points(ied, f"{device}/{_node_name(node, 'inst')}", node):
                ied.points.append(point)
                if part := parts.get(node):
                    ied.parts[point.address] = part
                levels = point.address.split(".")
                for depth in range(len(levels)):
                    under[".".join(levels[: depth + 1]), point.constraint].append(point.address)
        for device, node in nodes:
            self._add_reports(ied, device, node, devices, under)
        return ied

    def _parts(self, ied: Ied, device: Element) -> dict[Element, Part | None]:
        """Return the rectifier or feeder of each node of a logical device."""
        nodes = device.all("LN")
        converters = [node for node in nodes if node["lnClass"] in CONVERTER_CLASSES]
        parts = {}
        for node in nodes:
            name = NodeName(
                ied=ied.name,
                device=device["inst"],
                prefix=node["prefix"],
                node_class=node["lnClass"],
                instance=node["inst"],
            )
            parts[node] = self._diagram.part_of(name, beside_converter=len(converters) == 1)
        return parts

    def _warn(self, element: Element, cause: str) -> None:
        self._problems.warn(Where(self._path, element.line), element["name"], cause)

    def _spend(self, element: Element, entries: int) -> None:
        """Count entries of the list, and refuse a file that describes too many."""
        self._entries += entries
        if self._entries > MOST_ENTRIES:
            cause = f"the list would have more than {MOST_ENTRIES} entries; take one IED with --ied"
            raise BadInput(Problem(Where(self._path, element.line), "", cause))

    def _locate(self, ied: Ied, element: Element) -> None:
        """Give an IED the address of its first access point that has a server and a host.

        With no host in the file, the user fills that in, and the first server's OSI address still holds.
        """
        addresses = [
            self._addresses.get((ied.name, access["name"]), {})
            for access in element.all("AccessPoint")
            if access.all("Server") or access.all("ServerAt")
        ]
        chosen = next(filter(None, addresses), {})
        for address in addresses:
            if host := address.get("IP") or address.get("IPv6"):
                port = address.get("MMS-Port") or str(MMS_PORT)
                try:
                    if not 0 < int(port) < 2**16:
                        raise ValueError
                    ied.host = str(ipaddress.ip_address(host))
                    ied.port = int(port)
                    chosen = address
                    break
                except ValueError:
                    self._warn(element, f"{host!r}, port {port!r} is not an IP address and a port")
        ied.osi = self._osi_address(element, chosen)

    def _osi_address(self, element: Element, address: dict[str, str]) -> OsiAddress:
        """Some tools put quotes round a value, and spaces between its bytes or numbers."""
        osi = OsiAddress()
        for part in OSI_PARTS:
            pieces = re.findall(r'[^\s,"]+', address.get(f"OSI-{part}", ""))
            if pieces:
                try:
                    osi = with_osi_part(osi, part, ("." if part == "AP-Title" else "").join(pieces))
                except ValueError as failure:
                    self._warn(element, f"{failure}, so the link has the usual one")
        return osi

    def _points(self, ied: Ied, reference: str, node: Element) -> list[SclPoint]:
        points = []
        for point in self._templates.points(ied.name, reference, node):
            self._spend(node, 1)
            try:
                parse_address(point.address)
                points.append(point)
            except ValueError as failure:
                self._warn(node, f"left out: {failure}")
        return points

    def _add_reports(
        self,
        ied: Ied,
        device: str,
        node: Element,
        devices: dict[str, str],
        under: dict[tuple[str, str], list[str]],
    ) -> None:
        data_sets = {each["name"]: each.all("FCDA") for each in node.all("DataSet")}
        blocks = node.all("ReportControl")
        self.counts.update(
            data_sets=len(node.all("DataSet")),
            fcdas=len(node.all("DataSet", "FCDA")),
            report_blocks=len(blocks),
        )
        reference = f"{device}/{_node_name(node, 'inst')}"
        for block in blocks:
            if not block["datSet"]:  # a client must give it one, and metropace configures no device
                continue
            try:
                if block["datSet"] not in data_sets:
                    raise ValueError(f"{reference} has no data set {block['datSet']!r}")
                instances = _instances(reference, block)
            except ValueError as failure:
                self._warn(block, f"left out: {failure}")
                continue
            self._spend(block, len(instances))
            whole: dict[str, None] = {}
            partly: dict[str, None] = {}
            for member in data_sets[block["datSet"]]:
                home = devices.get(member["ldInst"], "") if member["ldInst"] else device
                name = f"{home}/{_node_name(member, 'lnInst')}.{member['doName']}".removesuffix(".")
                covered = under.get((name, member["fc"]), [])
                self._spend(block, max(1, len(covered)))
                if member["daName"]:
                    partly.update(dict.fromkeys(covered))
                else:
                    whole.update(dict.fromkeys(covered))
            options = block.all("TrgOps")
            ied.reports.append(
                ReportBlock(
                    ied=ied.name,
                    instances=instances,
                    reserved=min(len(block.all("RptEnabled", "ClientLN")), len(instances)),
                    buffered=block.flag("buffered"),
                    data_set=f"{reference}.{block['datSet']}",
                    triggers=[name for name in TRIGGERS if any(each.flag(name) for each in options)],
                    points=list(whole),
                    partly=[address for address in partly if address not in whole],
                )
            )


def _instances(node: str, block: Element) -> list[str]:
    """Name a block's instances. It is indexed unless it says otherwise, and then even one has a number."""
    names = [f"{node}.{'BR' if block.flag('buffered') else 'RP'}.{block['name']}"]
    if block.flag("indexed", default=True):
        count = next((each["max"] for each in block.all("RptEnabled")), "") or "1"
        if not re.fullmatch("[0-9]+", count) or not 1 <= int(count) <= MOST_INSTANCES:
            raise ValueError(f"RptEnabled max is {count!r}, not a number from 1 to {MOST_INSTANCES}")
        names = [f"{names[0]}{number:02}" for number in range(1, int(count) + 1)]
    parse_report(names[0])
    return names
