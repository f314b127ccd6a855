"""Rows for a site's `links.csv` and `points.csv`, proposed from an SCL file: an IED to a substation."""

from collections.abc import Sequence
from typing import NamedTuple

from metropace.config.exchange.scl.ieds import Ied
from metropace.config.exchange.scl.points import QUANTITIES, SclPoint
from metropace.config.exchange.scl.units import FACTORS
from metropace.config.files.writing import table_text
from metropace.config.links import Protocol
from metropace.config.readers.points import UNITS
from metropace.railway.observations import Quantity

_USUAL_UNITS = {
    Quantity.VOLTAGE: "V",
    Quantity.CURRENT: "A",
    Quantity.POWER: "W",
    Quantity.ENERGY: "Wh",
    Quantity.BREAKER: "",
}
_RANKS = {name: rank for rank, name in enumerate(QUANTITIES)}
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


class PointRow(NamedTuple):
    substation: str
    quantity: str
    address: str
    unit: str
    scale: float
    type: str
    assumed: str
    note: str


class Proposal(NamedTuple):
    links: list[LinkRow]
    points: list[PointRow]
    warnings: list[str]


def propose(ieds: list[Ied], substation: str | None = None) -> Proposal:
    """Propose the rows. Each substation is named after its IED, unless a name is given."""
    proposal = Proposal(links=[], points=[], warnings=[])
    for ied in ieds:
        name = substation or ied.name
        rows = [_point_row(name, each) for each in _candidates(ied, proposal.warnings)]
        if not rows:
            continue
        proposal.points.extend(rows)
        proposal.links.append(_link_row(name, ied, {row.address for row in rows}))
        if not any(point.side == "DC" for point in ied.points):
            proposal.warnings.append(f"{ied.name} has no MMDC, so no row of it measures the DC busbar")
        if not ied.host:
            proposal.warnings.append(f"{ied.name} has no IP address in the file: fill in its host")
    return proposal


def table_of(kind: type[LinkRow] | type[PointRow], rows: Sequence[LinkRow | PointRow]) -> str:
    """Write rows as CSV. A column after the note is left out if no row uses it."""
    usual = kind._fields[: kind._fields.index("note") + 1]
    columns = [name for name in kind._fields if name in usual or any(getattr(row, name) for row in rows)]
    return table_text(columns, [[getattr(row, name) for name in columns] for row in rows])


def _candidates(ied: Ied, warnings: list[str]) -> list[list[SclPoint]]:
    """List the usable points of each quantity that has any.

    The best come first: those that are DC, and in the logical device of the first MMDC.
    """
    home = next((each.address.partition("/")[0] for each in ied.points if each.side == "DC"), "")
    found: dict[Quantity, list[SclPoint]] = {quantity: [] for quantity in Quantity}
    for point in ied.points:
        if point.quantity is None:
            continue
        if point.multiplier and point.multiplier not in FACTORS:
            warnings.append(
                f"{point.address} is not proposed: its multiplier {point.multiplier!r} is unreadable"
            )
        elif point.scale is None:
            warnings.append(f"{point.address} is not proposed: it has an offset, or its scale is unreadable")
        elif point.unit and point.unit not in UNITS.get(point.quantity, ()):
            warnings.append(f"{point.address} is not proposed: {point.unit!r} is no unit of {point.quantity}")
        else:
            found[point.quantity].append(point)

    def rank(point: SclPoint) -> tuple[int, bool]:
        return _RANKS[f"{point.node_class}.{point.name}"], not point.address.startswith(f"{home}/")

    return [sorted(points, key=rank) for points in found.values() if points]


def _point_row(substation: str, candidates: list[SclPoint]) -> PointRow:
    """Propose the best candidate, and mark what a user must check."""
    point = candidates[0]
    assert point.quantity and point.scale
    doubts = []  # the column, and why
    if point.side == "AC":
        doubts.append(("quantity", f"{point.node_class} measures AC: this is not the DC busbar's"))
    if point.quantity is Quantity.BREAKER:
        doubts.append(("address", "check that this is the rectifier's breaker"))
    elif not point.unit:
        doubts.append(("unit", "the file states no unit"))
    if point.name in _COUNTED:
        check = "check that it rises as trains draw"
        doubts.append(("address", f"{point.name} counts {_COUNTED[point.name]}: {check}"))
    if not point.scale_stated:
        doubts.append(("scale", "the file states no step for this whole number"))
    alike = [each for each in candidates if each.side == point.side]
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
    )


def _link_row(substation: str, ied: Ied, addresses: set[str]) -> LinkRow:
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
    )
