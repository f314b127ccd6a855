"""The points of each link, from `points.csv`."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from metropace.config.addresses import modbus
from metropace.config.coding import WIDEST_WORD_BITS, Bits, Coding
from metropace.config.columns import LinkRow, PointRow
from metropace.config.links import Point, Protocol
from metropace.config.problems import Where, unknown
from metropace.config.readers.codings import WrongCell, read_coding, width_bits
from metropace.config.readers.folder import Folder
from metropace.config.readers.network import part_fault
from metropace.railway.observations import Quantity
from metropace.railway.parts import PartQuantity, PointKey, quantity_of

UNITS = {
    "voltage": {"V": 1.0, "kV": 1e3},
    "current": {"A": 1.0, "kA": 1e3},
    "power": {"W": 1.0, "kW": 1e3, "MW": 1e6},
    "energy": {"J": 1.0, "Wh": 3.6e3, "kWh": 3.6e6, "MWh": 3.6e9},
    "time": {"s": 1.0, "ms": 1e-3},
}
REGISTER_BITS = 16

AddressParser = Callable[[str], object]


@dataclass
class LinkPoints:
    """The points of one link."""

    measured: dict[PointKey, Point] = field(default_factory=dict)
    quality: Point | None = None
    time: Point | None = None


class _Registers(NamedTuple):
    """The Modbus registers that a row takes up."""

    where: Where
    row: PointRow
    table: modbus.Table
    numbers: range


class _Source(NamedTuple):
    """The place on a device that a value is read from."""

    host: str
    port: int
    unit_id: int
    address: str


class _Use(NamedTuple):
    """A row that reads a source."""

    where: Where
    mask: int  # the bits that it takes


def read_points(
    folder: Folder, links: Sequence[LinkRow], parsers: Mapping[str, AddressParser]
) -> dict[LinkRow, LinkPoints]:
    """Return each link's points. `parsers` has the parser of addresses for each protocol that is known."""
    misnamed = any(folder.tables["substations"].lacks("substation", link.substation) for link in links)
    points = {link: LinkPoints() for link in links}
    places: dict[str, dict[PointKey, Where]] = defaultdict(dict)  # by substation
    registers: dict[LinkRow, list[_Registers]] = defaultdict(list)
    uses: dict[_Source, list[_Use]] = defaultdict(list)
    table = folder.table("points", PointRow)
    for where, row in folder.unique(table, "substation", "link", "rectifier", "feeder", "quantity"):
        own_links = [link for link in links if link.substation == row.substation]
        if (misnamed and not own_links) or not folder.known(
            where, "substation", "links", "substation", row.substation
        ):
            continue
        link = _link_of(folder, where, row, own_links)
        protocol = link.protocol if link else ""
        point = _point(folder, where, row, protocol, parsers.get(protocol))
        if not _fits_its_part(folder, where, row) or link is None:
            continue
        if row.quantity == "quality":
            points[link].quality = point
        elif row.quantity == "time":
            points[link].time = point
        else:
            points[link].measured[_key(row)] = point
            if (earlier := places[row.substation].setdefault(_key(row), where)) != where:
                folder.problems.error(where, "quantity", f"repeats line {earlier.line}")
            source = _Source(host=link.host, port=link.port, unit_id=link.unit_id, address=row.address)
            _check_read_once(folder, where, point, uses[source])
        if protocol == Protocol.MODBUS:
            _check_registers(folder, where, row, registers[link])
    if not folder.problems.errors:  # after any other slip, a point may only seem to be missing
        for substation, own in places.items():
            _check_rectifiers_are_whole(folder, _listed(folder, substation, "rectifier"), own)
    return points


def _link_of(folder: Folder, where: Where, row: PointRow, links: Sequence[LinkRow]) -> LinkRow | None:
    by_name = {link.link: link for link in links}
    if row.link in by_name:
        return by_name[row.link]
    if len(links) == 1 and not row.link:
        return links[0]
    if folder.tables["links"].whole:
        cause = unknown("link", row.link, filter(None, by_name))
        if not row.link:
            cause = f"this substation has several links, so name one of {', '.join(by_name)}"
        folder.problems.error(where, "link", cause)
    return None


def _key(row: PointRow) -> PointKey:
    if row.feeder:
        return PartQuantity(Quantity.FEEDERS, row.feeder)
    if row.rectifier:
        return PartQuantity(Quantity(row.quantity), row.rectifier)
    return Quantity(row.quantity)


def _point(folder: Folder, where: Where, row: PointRow, protocol: str, parse: AddressParser | None) -> Point:
    units = UNITS.get(row.quantity, {"": 1.0})
    if row.unit not in units:
        cause = unknown("unit", row.unit, units) if row.quantity in UNITS else f"a {row.quantity} has no unit"
        folder.problems.error(where, "unit", cause)
    if row.scale == 0:
        folder.problems.error(where, "scale", "must not be 0")
    coding = Coding()
    if parse:
        if row.quantity in ("quality", "time") and protocol != Protocol.MODBUS:
            folder.problems.error(where, "quantity", f"{protocol} values carry their own {row.quantity}")
        try:
            parse(row.address)
            coding = read_coding(row, protocol)
        except WrongCell as failure:
            folder.problems.error(where, failure.column, str(failure))
        except ValueError as failure:
            folder.problems.error(where, "address", str(failure))
        except Exception as failure:  # the parser of a user's protocol may raise anything
            folder.problems.error(where, "address", f"{protocol} cannot read it: {failure!r}")
    return Point(
        address=row.address,
        factor=row.scale * units.get(row.unit, 1.0),
        type=row.type,
        word_order=row.word_order,
        coding=coding,
        wraps_at=row.wraps_at,
        row=f"{where.file.name}:{where.line}",
    )


def _listed(folder: Folder, substation: str, kind: str) -> list[str]:
    """Return the names of a substation's rectifiers or feeders."""
    return [getattr(row, kind) for _, row in folder.tables[f"{kind}s"] if row.substation == substation]


def _fits_its_part(folder: Folder, where: Where, row: PointRow) -> bool:
    """Check the row's rectifier or feeder, if it names one."""
    kind = "feeder" if row.feeder else "rectifier"
    cause = None
    if row.rectifier and row.feeder:
        cause = "a point belongs to a rectifier or to a feeder, and not to both"
    elif row.feeder and row.quantity != "breaker":
        cause = "only a feeder's breaker is read"
    elif row.rectifier and row.quantity in ("voltage", "quality", "time"):
        owner = "the busbar" if row.quantity == "voltage" else "the link"
        cause = f"the {row.quantity} is that of {owner}, so leave this empty"
    elif (row.rectifier or row.feeder) and _is_sound(folder, kind):
        cause = part_fault(kind, row.rectifier or row.feeder, _listed(folder, row.substation, kind))
    if cause:
        folder.problems.error(where, kind, cause)
    return cause is None


def _is_sound(folder: Folder, kind: str) -> bool:
    """Say whether the table of rectifiers or feeders has no slip, which could hide a name."""
    path = folder.tables[f"{kind}s"].path
    return not any(problem.where.file == path for problem in folder.problems.errors)


def _check_rectifiers_are_whole(
    folder: Folder, rectifiers: Sequence[str], places: Mapping[PointKey, Where]
) -> None:
    """A quantity is read for the substation or for each rectifier, because a sum of some is too small."""
    for quantity in dict.fromkeys(map(quantity_of, places)):
        keys = [PartQuantity(quantity, name) for name in rectifiers]
        read = [key for key in keys if key in places]
        if quantity is Quantity.FEEDERS or not read:
            continue
        if quantity in places:
            cause = (
                f"line {places[read[0]].line} reads the {read[0]}: read the substation's or each rectifier's"
            )
            folder.problems.error(places[quantity], "rectifier", cause)
        elif missing := [key.part for key in keys if key not in places]:
            cause = f"no row reads the {quantity} of {', '.join(missing)}, so the substation's would be wrong"
            folder.problems.error(places[read[0]], "rectifier", cause)


def _check_read_once(folder: Folder, where: Where, point: Point, earlier: list[_Use]) -> None:
    """Warn of a row that was copied and keeps the other's address, and add the row to those of its source."""
    bits = point.coding.bits or Bits(first=0, width=WIDEST_WORD_BITS)
    if other := next((each for each in earlier if each.mask & bits.mask), None):
        column = "bit" if point.coding.bits else "address"
        folder.problems.warn(
            where, column, f"line {other.where.line} reads the same value of the same device"
        )
    earlier.append(_Use(where=where, mask=bits.mask))


def _check_registers(folder: Folder, where: Where, row: PointRow, earlier: list[_Registers]) -> None:
    """Warn of registers that cannot be as the row says, and add the row's to those of its link."""
    try:
        address = modbus.parse_address(row.address)
    except ValueError:
        return
    if address.table.holds_bits:
        return
    numbers = range(address.number, address.number + width_bits(row.type) // REGISTER_BITS)
    if numbers[-1] > modbus.LAST_NUMBER:
        folder.problems.warn(where, "type", f"the {row.type} at {row.address} runs past the last register")
    for other in earlier:
        if other.table is address.table and other.numbers != numbers and set(other.numbers) & set(numbers):
            cause = f"this {row.type} overlaps the {other.row.type} of line {other.where.line}"
            folder.problems.warn(where, "address", cause)
    earlier.append(_Registers(where=where, row=row, table=address.table, numbers=numbers))
