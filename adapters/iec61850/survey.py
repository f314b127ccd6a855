"""A worker process that reads each IED once. It enables no report, and so writes nothing."""

from concurrent.futures import ThreadPoolExecutor

from metropace.adapters.feed import Sample
from metropace.adapters.iec61850.connection import Connection, Refused, connect
from metropace.adapters.iec61850.ied import find
from metropace.adapters.iec61850.messages import Findings, failed
from metropace.adapters.worker import Parent
from metropace.config.addresses.iec61850 import parse_report
from metropace.config.links import SubstationLink


def _read(connection: Connection, address: str) -> Sample | str:
    try:
        return find(connection, address).read(connection)
    except Refused as refusal:
        return str(refusal)


def _in_use(connection: Connection, reference: str) -> bool | str:
    report = parse_report(reference)
    try:
        connection.data_set_of(report)
        return connection.in_use(report)
    except Refused as refusal:
        return str(refusal)


def _survey(parent: Parent, number: int, link: SubstationLink) -> None:
    points = {}
    try:
        with connect(link) as connection:
            for quantity, point in link.points.items():
                points[quantity] = _read(connection, point.address)
            parent.send(Findings(number, points, _in_use(connection, link.report) if link.report else None))
    except Exception as failure:  # whatever one device does, the others are read
        findings = failed(number, link, str(failure) or type(failure).__name__)
        parent.send(findings._replace(points=findings.points | points))


def main() -> None:
    parent = Parent()
    with ThreadPoolExecutor(len(parent.job)) as threads:
        for number, link in enumerate(parent.job):
            threads.submit(_survey, parent, number, link)


if __name__ == "__main__":
    main()
