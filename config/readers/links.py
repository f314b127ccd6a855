"""Substation links, from `links.csv`."""

from collections.abc import Callable

from metropace.config.addresses import iec61850, modbus, opcua
from metropace.config.columns import LinkRow
from metropace.config.links import Protocol, SubstationLink
from metropace.config.problems import Where
from metropace.config.protocols import SubstationProtocol, installed_protocol
from metropace.config.readers.folder import Folder
from metropace.config.readers.points import AddressParser, read_points
from metropace.config.readers.security import CredentialSource, login_fault

ADDRESS_PARSERS: dict[str, AddressParser] = {
    Protocol.IEC61850: iec61850.parse_address,
    Protocol.MODBUS: modbus.parse_address,
    Protocol.OPCUA: opcua.parse_address,
}


def read_links(folder: Folder, credentials: CredentialSource) -> tuple[SubstationLink, ...]:
    rows = _distinct_rows(folder)
    own_protocols = _own_protocols(folder, rows)
    parsers = ADDRESS_PARSERS | {name: each.parse_address for name, each in own_protocols.items()}
    points = read_points(folder, list(rows), parsers)
    table = folder.tables["points"]
    all_are_placed = table.whole and all(
        any(row.substation == point.substation and point.link in ("", row.link) for row in rows)
        for _, point in table
    )

    links = []
    devices: dict[tuple[str, int], LinkRow] = {}
    for row, where in rows.items():
        folder.known(where, "substation", "substations", "substation", row.substation)
        if not points[row].measured and all_are_placed:
            folder.problems.error(where, "substation", "points.csv lists no measurement for it")
        first = devices.setdefault((row.host, row.port), row)
        if first.protocol != row.protocol:
            cause = f"another link speaks {first.protocol} on this host and port"
            folder.problems.error(where, "port", cause)
        elif row.protocol in parsers:
            _check_security(folder, where, row, first, own_protocols.get(row.protocol))
            _check_protocols_columns(folder, where, row, first)
        links.append(
            SubstationLink(
                substation=row.substation,
                protocol=Protocol(row.protocol) if row.protocol in ADDRESS_PARSERS else row.protocol,
                host=row.host,
                port=row.port,
                points=points[row].measured,
                report=row.report,
                unit_id=row.unit_id,
                quality_point=points[row].quality,
                time_point=points[row].time,
                credentials=credentials.of(row),
                stuck_s=row.stuck_s,
                osi=row.osi,
                label=row.link,
                framing=row.framing,
            )
        )
    return tuple(links)


def _distinct_rows(folder: Folder) -> dict[LinkRow, Where]:
    rows: dict[LinkRow, Where] = {}
    for where, row in folder.table("links", LinkRow):
        earlier = [each for each in rows if each.substation == row.substation and each.link == row.link]
        if earlier:
            cause = f"repeats line {rows[earlier[0]].line}; several links need names, in the column link"
            folder.problems.error(where, "substation", cause)
        else:
            rows[row] = where
    return rows


def _own_protocols(folder: Folder, rows: dict[LinkRow, Where]) -> dict[str, SubstationProtocol]:
    """Return the protocols of users' packages that the links name."""
    protocols = {}
    for row, where in rows.items():
        if row.protocol not in ADDRESS_PARSERS and row.protocol not in protocols:
            try:
                protocols[row.protocol] = installed_protocol(row.protocol)
            except ValueError as failure:
                folder.problems.error(where, "protocol", str(failure))
    return protocols


def _check_protocols_columns(folder: Folder, where: Where, row: LinkRow, first: LinkRow) -> None:
    """Check the columns that only one protocol has. `first` is the first link to the same device."""
    if row.report and row.protocol != Protocol.IEC61850:
        folder.problems.error(where, "report", "only IEC 61850 links have reports")
    elif row.report:
        _check(folder, where, "report", iec61850.parse_report, row.report)
    if row.osi and row.protocol != Protocol.IEC61850:
        folder.problems.error(where, "osi", "only IEC 61850 links have an OSI address")
    else:
        _check(folder, where, "osi", iec61850.parse_osi, row.osi)
    if row.framing is modbus.Framing.RTU and row.protocol != Protocol.MODBUS:
        folder.problems.error(where, "framing", "only Modbus links have RTU framing")
    elif row.framing is not first.framing:
        folder.problems.error(where, "framing", f"another link to this host and port says {first.framing}")
    elif row.framing is modbus.Framing.RTU and row.unit_id == 0:
        folder.problems.error(where, "unit_id", "on a serial line, 0 is a broadcast, which no unit answers")


def _check_security(
    folder: Folder, where: Where, row: LinkRow, first: LinkRow, own: SubstationProtocol | None
) -> None:
    """`first` is the first link to the same device, and `own` is the protocol if it is a user's."""
    has_login = row.user or row.password_file or row.password_env
    if row.protocol == Protocol.MODBUS and row.security != "none":
        cause = "Modbus TCP has no encryption: write none, and keep the device on a protected network"
        folder.problems.error(where, "security", cause)
    elif own and not own.encrypts and row.security != "none":
        folder.problems.error(
            where, "security", f"the package for {row.protocol} has no encryption: write none"
        )
    elif has_login and row.protocol != Protocol.OPCUA and not own:
        folder.problems.error(where, "user", "only OPC UA links have a user and a password")
    elif fault := login_fault(row):
        folder.problems.error(where, "user", fault)
    elif row.protocol != Protocol.MODBUS and row.security != first.security:
        folder.problems.error(where, "security", f"another link to this host and port says {first.security}")


def _check(folder: Folder, where: Where, field: str, parse: Callable[[str], object], text: str) -> None:
    try:
        parse(text)
    except ValueError as failure:
        folder.problems.error(where, field, str(failure))
