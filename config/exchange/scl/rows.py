"""Rows for a site's tables of links, points, rectifiers and feeders, proposed from an SCL file."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metropace.config.exchange.scl.choice import Choice, Choices, choose
from metropace.config.exchange.scl.ieds import Ied
from metropace.config.exchange.scl.parts import Part, PartKind
from metropace.config.files.writing import table_text
from metropace.config.links import Protocol
from metropace.config.problems import BadInput
from metropace.railway.observations import Quantity

_USUAL_UNITS = {
    Quantity.VOLTAGE: "V",
    Quantity.CURRENT: "A",
    Quantity.POWER: "W",
    Quantity.ENERGY: "Wh",
    Quantity.BREAKER: "",
}
# IEC 61850-7-4 counts directions from the meter's own busbar, which may be on either side of the rectifier.
_COUNTED = {
    "DmdWh": "energy that flows away from the meter's busbar (SupWh counts the other way)",
    "SupWh": "energy that flows towards the meter's busbar (DmdWh counts the other way)",
    "TotWh": "the balance of both directions, with either sign",
}


# The columns are those of the shipped site, in its order, then a note, and then those that few sites need.
class LinkRow(NamedTuple):
    substation: str
    protocol: str
    host: str
    port: int
    security: str
    report: str
    assumed: str
    note: str
    osi: str
    link: str


class PointRow(NamedTuple):
    substation: str
    quantity: str
    address: str
    unit: str
    scale: float
    type: str
    assumed: str
    note: str
    link: str
    rectifier: str
    feeder: str


class RectifierRow(NamedTuple):
    substation: str
    rectifier: str
    assumed: str
    note: str


class FeederRow(NamedTuple):
    substation: str
    feeder: str
    track: str  # No SCL file tells it.
    assumed: str
    note: str


AnyRow = LinkRow | PointRow | RectifierRow | FeederRow


class Proposal(NamedTuple):
    links: list[LinkRow]
    points: list[PointRow]
    rectifiers: list[RectifierRow]
    feeders: list[FeederRow]
    warnings: list[str]

    def tables(self) -> dict[str, str]:
        """Return the text of each table by its file's name, with those of parts only if there are any."""
        tables = {"links.csv": _table(LinkRow, self.links), "points.csv": _table(PointRow, self.points)}
        if self.rectifiers:
            tables["rectifiers.csv"] = _table(RectifierRow, self.rectifiers)
        if self.feeders:
            tables["feeders.csv"] = _table(FeederRow, self.feeders)
        return tables


class _Substation(NamedTuple):
    name: str
    ieds: list[Ied]
    choices: Choices


def propose(ieds: list[Ied], substation: str | None = None) -> Proposal:
    """Propose the rows. Raises BadInput if a name is given, and the IEDs do not make up one substation."""
    proposal = Proposal(links=[], points=[], rectifiers=[], feeders=[], warnings=[])
    drawn = sorted({ied.substation for ied in ieds if ied.substation})
    if substation and len(drawn) > 1:
        cause = f"the file has {len(drawn)} substations, so leave this out, or choose one IED with --ied"
        raise BadInput(f"--substation: {cause}")
    found = list(_substations(ieds, substation))
    read = [each for each in found if each.choices.points]
    if substation and len(read) > 1:
        raise BadInput(f"--substation: {len(read)} IEDs have points, so choose one with --ied")
    for each in found:
        proposal.warnings.extend(each.choices.warnings)
        if each.choices.points:
            _add(proposal, each)
    return proposal


def _substations(ieds: list[Ied], name: str | None) -> Iterator[_Substation]:
    """IEDs make one substation if the user or the diagram says so, and the file shows their parts.

    Otherwise nothing tells what each of them measures, and each stands for a substation of its own.
    """
    groups: dict[str, list[Ied]] = {}
    for ied in ieds:
        groups.setdefault(name or ied.substation or ied.name, []).append(ied)
    for group_name, group in groups.items():
        choices = choose(group)
        if choices.rectifiers or choices.feeders:
            yield _Substation(name=group_name, ieds=group, choices=choices)
        else:
            for ied in group:
                yield _Substation(name=name or ied.name, ieds=[ied], choices=choose([ied]))


def _add(proposal: Proposal, substation: _Substation) -> None:
    name = substation.name
    choices = substation.choices
    chosen = [choice.candidates[0] for choice in choices.points]
    ieds = [ied for ied in substation.ieds if any(point.ied == ied.name for point in chosen)]
    link_names = {ied.name: ied.name if len(ieds) > 1 else "" for ied in ieds}
    for choice in choices.points:
        proposal.points.append(_point_row(name, link_names[choice.candidates[0].ied], choice))
    for ied in ieds:
        addresses = {point.address for point in chosen if point.ied == ied.name}
        proposal.links.append(_link_row(name, link_names[ied.name], ied, addresses))
    for part in choices.rectifiers:
        proposal.rectifiers.append(
            RectifierRow(substation=name, rectifier=part.name, assumed="rectifier", note=_evidence(part))
        )
    for part in choices.feeders:
        proposal.feeders.append(
            FeederRow(substation=name, feeder=part.name, track="", assumed="feeder", note=_evidence(part))
        )
    if not any(point.side == "DC" for ied in substation.ieds for point in ied.points):
        proposal.warnings.append(f"{ieds[0].name} has no MMDC, so no row of it measures the DC busbar")
    for ied in ieds:
        if not ied.host:
            proposal.warnings.append(f"{ied.name} has no IP address in the file: fill in its host")
    if choices.feeders:
        proposal.warnings.append(
            f"{name}: fill in each feeder's track, and add any feeder that the file lacks"
        )


def _evidence(part: Part) -> str:
    return f"taken for a {part.kind} by {part.evidence}"


def _table(kind: type[AnyRow], rows: Sequence[AnyRow]) -> str:
    """Write rows as CSV. A column after the note is left out if no row uses it."""
    usual = kind._fields[: kind._fields.index("note") + 1]
    columns = [name for name in kind._fields if name in usual or any(getattr(row, name) for row in rows)]
    return table_text(columns, [[getattr(row, name) for name in columns] for row in rows])


def _point_row(substation: str, link: str, choice: Choice) -> PointRow:
    """Propose the best candidate, and mark what a user must check."""
    point = choice.candidates[0]
    part_names = {choice.part.kind: choice.part.name} if choice.part else {}
    assert point.quantity and point.scale
    doubts = []  # the column, and why
    if point.side == "AC":
        doubts.append(("quantity", f"{point.node_class} measures AC: this is not the DC busbar's"))
    if point.quantity is Quantity.BREAKER:
        owner = choice.part.kind if choice.part else PartKind.RECTIFIER
        doubts.append(("address", f"check that this is the {owner}'s breaker"))
    elif not point.unit:
        doubts.append(("unit", "the file states no unit"))
    if point.name in _COUNTED:
        check = "check that it rises as trains draw"
        doubts.append(("address", f"{point.name} counts {_COUNTED[point.name]}: {check}"))
    if not point.scale_stated:
        doubts.append(("scale", "the file states no step for this whole number"))
    alike = [each for each in choice.candidates if each.side == point.side]
    if len(alike) > 1:
        doubts.append(("address", f"one of {len(alike)} candidates"))
    return PointRow(
        substation=substation,
        quantity=point.quantity,
        address=point.address,
        unit=point.unit or _USUAL_UNITS[point.quantity],
        scale=int(point.scale) if point.scale.is_integer() else point.scale,
        type="",
        assumed=" ".join(dict(doubts)),
        note="; ".join(why for _, why in doubts),
        link=link,
        rectifier=part_names.get(PartKind.RECTIFIER, ""),
        feeder=part_names.get(PartKind.FEEDER, ""),
    )


def _link_row(substation: str, link: str, ied: Ied, addresses: set[str]) -> LinkRow:
    """Propose a link, with a report block if one is free and reports changes.

    Otherwise it polls, which is fresher than a block that ignores changes, and takes no other client's
    instance.
    """
    blocks = [
        block
        for block in ied.reports
        if block.reserved < len(block.instances)
        and {"dchg", "dupd"} & set(block.triggers)
        and addresses.intersection(block.points)
    ]
    report = ""
    if blocks:
        best = max(blocks, key=lambda block: (len(addresses.intersection(block.points)), not block.buffered))
        report = best.instances[best.reserved]
    return LinkRow(
        substation=substation,
        protocol=Protocol.IEC61850,
        host=ied.host,
        port=ied.port,
        security="none",
        report=report,
        assumed="security",
        note="security none is neither encrypted nor authenticated",
        osi=str(ied.osi),
        link=link,
    )
