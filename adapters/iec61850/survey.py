"""A worker process that reads each IED once. It enables no report, and so writes nothing."""

from concurrent.futures import ThreadPoolExecutor

from metropace.adapters.feed import Sample
from metropace.adapters.iec61850.connection import Connection, Refused, connect
from metropace.adapters.iec61850.ied import find
from metropace.adapters.iec61850.messages import Findings, failed
from metropace.adapters.worker import Parent
from metropace.config.addresses.iec61850 import parse_report
from metropace.config.links import Point, SubstationLink, by_connection
from metropace.railway.parts import PointKey


def _read(connection: Connection, point: Point) -> Sample | str:
    try:
        return find(connection, point).read(connection)
    except Refused as refusal:
        return str(refusal)


def _in_use(connection: Connection, reference: str) -> bool | str:
    report = parse_report(reference)
    try:
        connection.data_set_of(report)
        return connection.in_use(report)
    except Refused as refusal:
        return str(refusal)


def _survey(parent: Parent, links: dict[int, SubstationLink]) -> None:
    """Read links that share a connection. They are given by their places in the job."""
    left = dict(links)
    points: dict[PointKey, Sample | str] = {}  # of the link that is being read
    try:
        with connect(next(iter(links.values()))) as connection:
            for number, link in links.items():
                for key, point in link.points.items():
                    points[key] = _read(connection, point)
                parent.send(
                    Findings(number, points, _in_use(connection, link.report) if link.report else None)
                )
                del left[number]
                points = {}
    except Exception as failure:  # whatever one device does, the others are read
        for number, link in left.items():
            findings = failed(number, link, str(failure) or type(failure).__name__)
            parent.send(findings._replace(points=findings.points | points))
            points = {}


def main() -> None:
    parent = Parent()
    with ThreadPoolExecutor(len(parent.job)) as threads:
        for numbers in by_connection(parent.job):
            threads.submit(_survey, parent, {number: parent.job[number] for number in numbers})


if __name__ == "__main__":
    main()
