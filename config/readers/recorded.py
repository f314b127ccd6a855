"""The variation of dwells and runs, from a table of recorded stop events."""

import datetime
import itertools
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, PlainValidator

from metropace.config.files.documents import Document
from metropace.config.files.tables import Number, Row, Table, read_table
from metropace.config.files.text import PlainText, clock_seconds
from metropace.config.problems import Problems, Where
from metropace.railway.line import LegKey, Line
from metropace.railway.settings.regulation import Section

FEWEST_SAMPLES = 10  # for a stop's or leg's median to mean something
LAYOVER_S = 180  # a stop whose median dwell is longer is taken for a terminal
LONGEST_S = 1_000_000  # of any time in a scenario: it is over eleven days, and so outlasts any run

Duration = Annotated[Number, Field(ge=0, le=LONGEST_S)]
Sample = tuple[float, ...]  # in rising order
Place = TypeVar("Place", str, LegKey)


class Recorded(Section):
    """Draw dwells and running times from a table of real stop events."""

    file: Annotated[PlainText, Field(min_length=1)] = Field(
        description="The table, from the scenario's folder."
    )
    terminals: tuple[str, ...] = Field(
        default=(), description="The recorded stops whose dwells are layovers, and are left out."
    )
    max_extra_s: Annotated[float, Field(gt=0, le=LONGEST_S)] | None = Field(
        default=None, description="A dwell or a run counts as at most this much over its median."
    )


class Moment(NamedTuple):
    seconds: float
    dated: bool


def _moment(cell: Any) -> Moment:
    try:
        if re.fullmatch(r"\d{9,10}([.,]\d+)?", cell):
            return Moment(float(cell.replace(",", ".")), True)
        if re.match(r"\d{4}-\d\d-\d\d[T ]\d", cell):
            stamp = datetime.datetime.fromisoformat(cell)
            return Moment(stamp.replace(tzinfo=stamp.tzinfo or datetime.UTC).timestamp(), True)
        return Moment(clock_seconds(cell), False)
    except ValueError:
        raise ValueError(
            f"{cell!r} is not a time such as 25:10:30, 2024-02-07 06:05:00 or 1707285900"
        ) from None


class EventRow(Row):
    """A row for each recorded call.

    Its times are like `25:10:30` or `2024-02-07 06:05:00`, or Unix seconds.
    """

    stop: str = Field(description="The stop's or the station's name.")
    day: str = Field(default="", description="Any label that tells apart trips of one name.")
    trip: str = Field(
        default="", description="The trip. Its rows are its calls in order, and give the runs between them."
    )
    arrival: Annotated[Moment, PlainValidator(_moment)] | None = Field(
        default=None, description="The time of arrival."
    )
    departure: Annotated[Moment, PlainValidator(_moment)] | None = Field(
        default=None, description="The time of departure."
    )
    dwell_s: Duration | None = Field(default=None, description="The dwell, in place of the two times.")
    to_stop: str = Field(default="", description="The next stop, which `run_s` needs.")
    run_s: Duration | None = Field(
        default=None, description="The running time to `to_stop`, in place of the times."
    )


@dataclass(frozen=True)
class Variation:
    """By the site's stops and legs. Those that the record lacks share the pool of all that it has."""

    dwell_extra_s: Mapping[str, Sample]  # over the stop's median; empty if no dwells were recorded
    run_ratio: Mapping[LegKey, Sample]  # to the leg's median; likewise


def read_variation(
    document: Document, section: Recorded, line: Line | None, problems: Problems
) -> Variation | None:
    table = read_table(document.path.parent / section.file, EventRow, problems, required=True)
    if not table.whole:
        return None
    before = len(problems.errors)
    dwells_s, runs_s = _durations(table, problems)
    for stop in section.terminals:
        if cause := table.lacks("stop", stop):
            document.error(("recorded", "terminals"), cause)
    most_s = section.max_extra_s or float("inf")
    extras = {
        stop: [min(each - median_s, most_s) for each in dwells_s[stop]]
        for stop, median_s in _medians(dwells_s).items()
        if median_s <= LAYOVER_S and stop not in section.terminals
    }
    ratios = {
        leg: [min(each, median_s + most_s) / median_s for each in runs_s[leg]]
        for leg, median_s in _medians(runs_s).items()
        if median_s > 0
    }
    if not extras and not ratios and len(problems.errors) == before:
        cause = f"no stop has {FEWEST_SAMPLES} dwells, layovers apart, and no leg has {FEWEST_SAMPLES} runs"
        problems.error(Where(table.path), "", cause)
    if line is None:
        return None
    stations = {stop.id: stop.station for stop in line.stops.values()}
    return Variation(
        _matched(extras, stations, str.casefold),
        _matched(
            ratios,
            {key: (stations[key[0]], stations[key[1]]) for key in line.legs},
            lambda leg: (leg[0].casefold(), leg[1].casefold()),
        ),
    )


def _durations(
    table: Table[EventRow], problems: Problems
) -> tuple[dict[str, list[float]], dict[LegKey, list[float]]]:
    dwells_s: dict[str, list[float]] = defaultdict(list)
    runs_s: dict[LegKey, list[float]] = defaultdict(list)

    def between(where: Where, column: str, start: Moment | None, end: Moment | None) -> list[float]:
        if start is None or end is None:
            return []
        if start.dated != end.dated:
            problems.error(where, column, "has a date and the time before it has none, or the reverse")
        elif end.seconds < start.seconds:
            problems.error(
                where, column, "is before the time before it; past midnight, count on, as in 24:05"
            )
        elif end.seconds - start.seconds > LONGEST_S:
            problems.error(where, column, f"is more than {LONGEST_S:,} s after the time before it")
        return [end.seconds - start.seconds]

    trips = defaultdict(list)
    for where, row in table:
        if row.run_s is not None and not row.to_stop:
            problems.error(where, "to_stop", "a value is required with run_s")
        elif row.run_s is not None:
            runs_s[row.stop, row.to_stop].append(row.run_s)
        trips[row.day, row.trip].append((where, row))
    for (_, trip), calls in trips.items():
        for where, row in calls[1:-1] if trip else calls:  # a trip's ends are layovers
            timed = between(where, "departure", row.arrival, row.departure)
            dwells_s[row.stop] += timed if row.dwell_s is None else [row.dwell_s]
        for (_, last), (where, row) in itertools.pairwise(calls if trip else ()):
            if last.run_s is None:
                runs_s[last.stop, row.stop] += between(where, "arrival", last.departure, row.arrival)
    return dwells_s, runs_s


def _medians(durations_s: Mapping[Place, list[float]]) -> dict[Place, float]:
    return {
        place: statistics.median(each) for place, each in durations_s.items() if len(each) >= FEWEST_SAMPLES
    }


def _matched(
    recorded: Mapping[Place, list[float]], stations: Mapping[Place, Place], fold: Callable[[Place], Place]
) -> dict[Place, Sample]:
    """For each of the site's places: the sample of its own name, or of its station's, or else the pool."""
    pool = tuple(sorted(itertools.chain.from_iterable(recorded.values())))
    named = {fold(place): tuple(sorted(values)) for place, values in recorded.items()}
    return {
        place: named.get(fold(place)) or named.get(fold(station), pool)
        for place, station in stations.items()
        if pool
    }
