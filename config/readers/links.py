"""Substation links and their points, from `links.csv` and `points.csv`."""

from collections import defaultdict
from collections.abc import Callable

from metropace.config import columns
from metropace.config.addresses import iec61850, modbus, opcua
from metropace.config.links import Point, Protocol, SubstationLink
from metropace.config.problems import Where, unknown
from metropace.config.readers.folder import Folder
from metropace.config.readers.security import CredentialSource, login_fault
from metropace.railway.observations import Quantity

UNITS = {
    "voltage": {"V": 1.0, "kV": 1e3},
    "current": {"A": 1.0, "kA": 1e3},
    "power": {"W": 1.0, "kW": 1e3, "MW": 1e6},
    "energy": {"J": 1.0, "Wh": 3.6e3, "kWh": 3.6e6, "MWh": 3.6e9},
    "time": {"s": 1.0, "ms": 1e-3},
}
ADDRESS_PARSERS: dict[Protocol, Callable[[str], object]] = {
    Protocol.IEC61850: iec61850.parse_address,
    Protocol.MODBUS: modbus.parse_address,
    Protocol.OPCUA: opcua.parse_address,
}


def read_links(folder: Folder, credentials: CredentialSource) -> tuple[SubstationLink, ...]:
    rows = list(folder.unique(folder.table("links", columns.LinkRow), "substation"))
    protocols = {row.substation: row.protocol for _, row in rows}
    misnamed = any(folder.tables["substations"].lacks("substation", name) for name in protocols)
    table = folder.table("points", columns.PointRow)
    points: dict[str, dict[str, Point]] = defaultdict(dict)
    for where, point in folder.unique(table, "substation", "quantity"):
        if point.substation not in protocols and misnamed:
            continue
        if folder.known(where, "substation", "links", "substation", point.substation):
            points[point.substation][point.quantity] = _point(
                folder, where, point, protocols.get(point.substation)
            )

    links = []
    servers: dict[tuple[str, int], columns.LinkRow] = {}
    for where, row in rows:
        folder.known(where, "substation", "substations", "substation", row.substation)
        own = points[row.substation]
        quality, time = own.pop("quality", None), own.pop("time", None)
        if not own and table.whole and table.values("substation").keys() <= protocols.keys():
            folder.problems.error(where, "substation", "points.csv lists no measurement for it")
        other = servers.setdefault((row.host, row.port), row)
        if other.protocol is not row.protocol:
            folder.problems.error(
                where, "port", f"another link speaks {other.protocol} on this host and port"
            )
        else:
            _check_security(folder, where, row, other)
        if row.report and row.protocol is not Protocol.IEC61850:
            folder.problems.error(where, "report", "only IEC 61850 links have reports")
        elif row.report:
            _check(folder, where, "report", iec61850.parse_report, row.report)
        if row.osi and row.protocol is not Protocol.IEC61850:
            folder.problems.error(where, "osi", "only IEC 61850 links have an OSI address")
        else:
            _check(folder, where, "osi", iec61850.parse_osi, row.osi)
        measured = {Quantity(name): point for name, point in own.items()}
        links.append(
            SubstationLink(
                row.substation,
                row.protocol,
                row.host,
                row.port,
                measured,
                row.report,
                row.unit_id,
                quality,
                time,
                credentials.of(row),
                stuck_s=row.stuck_s,
                osi=row.osi,
            )
        )
    return tuple(links)


def _check_security(folder: Folder, where: Where, row: columns.LinkRow, first: columns.LinkRow) -> None:
    """`first` is the first link to the same device."""
    if row.protocol is Protocol.MODBUS and row.security != "none":
        cause = "Modbus TCP has no encryption: write none, and keep the device on a protected network"
        folder.problems.error(where, "security", cause)
    elif row.protocol is not Protocol.OPCUA and (row.user or row.password_file or row.password_env):
        folder.problems.error(where, "user", "only OPC UA links have a user and a password")
    elif fault := login_fault(row):
        folder.problems.error(where, "user", fault)
    elif row.protocol is not Protocol.MODBUS and row.security != first.security:
        folder.problems.error(where, "security", f"another link to this host and port says {first.security}")


def _point(folder: Folder, where: Where, row: columns.PointRow, protocol: Protocol | None) -> Point:
    units = UNITS.get(row.quantity, {"": 1.0})
    if row.unit not in units:
        cause = unknown("unit", row.unit, units) if row.quantity in UNITS else f"a {row.quantity} has no unit"
        folder.problems.error(where, "unit", cause)
    if row.scale == 0:
        folder.problems.error(where, "scale", "must not be 0")
    if protocol:
        _check(folder, where, "address", ADDRESS_PARSERS[protocol], row.address)
        if row.quantity in ("quality", "time") and protocol is not Protocol.MODBUS:
            folder.problems.error(where, "quantity", f"{protocol} values carry their own {row.quantity}")
    return Point(row.address, row.scale * units.get(row.unit, 1.0), row.type, row.word_order)


def _check(folder: Folder, where: Where, field: str, parse: Callable[[str], object], text: str) -> None:
    try:
        parse(text)
    except ValueError as failure:
        folder.problems.error(where, field, str(failure))
