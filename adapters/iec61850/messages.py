"""What the daemon and its IEC 61850 worker say to each other."""

from typing import NamedTuple

from metropace.adapters.feed import Sample
from metropace.adapters.link import Timeouts
from metropace.config.links import SubstationLink
from metropace.railway.parts import PointKey


class Job(NamedTuple):
    links: tuple[SubstationLink, ...]
    poll_s: float  # wall time, for points that no report covers
    heartbeat_s: float  # wall time, for those that one does
    timeouts: Timeouts


class Deadbands(NamedTuple):
    """The points for which the device offers no instant value. It is sent at each connection."""

    link: int
    points: frozenset[PointKey]


class Update(NamedTuple):
    link: int  # its place in the job
    samples: dict[PointKey, Sample]


class Failure(NamedTuple):
    link: int
    error: str


class ReportsRefused(NamedTuple):
    """The link works, but by polling alone."""

    link: int
    error: str


class ReportsEnabled(NamedTuple):
    link: int


class ReportsLost(NamedTuple):
    """The device no longer has the buffered report that we saw last."""

    link: int


class BreakerMoved(NamedTuple):
    """From a buffered report, so of any age."""

    link: int
    point: PointKey
    sample: Sample


class Findings(NamedTuple):
    """A link, read once. Text stands for a failure."""

    link: int
    points: dict[PointKey, Sample | str]
    report_in_use: bool | str | None  # None if the link names no block


def failed(number: int, link: SubstationLink, error: str) -> Findings:
    points: dict[PointKey, Sample | str] = dict.fromkeys(link.points, error)
    return Findings(link=number, points=points, report_in_use=error if link.report else None)


News = Deadbands | Update | Failure | ReportsRefused | ReportsEnabled | ReportsLost | BreakerMoved
