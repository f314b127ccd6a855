"""Demand, from `demand.csv`."""

import numpy as np
from pydantic import Field

from metropace.config.files.tables import Number, Row
from metropace.config.files.text import ClockTime
from metropace.config.problems import Where, unknown
from metropace.config.readers.folder import Folder
from metropace.railway.demand import Demand
from metropace.railway.line import Line

MOST_RATES = 20_000_000  # periods times pairs of stations: 160 MB
MOST_PASSENGERS = 10_000_000  # in one row


class DemandRow(Row):
    """Who travels where, and when. Rows that overlap add up."""

    origin: str = Field(description="The station where they board, as `stops.csv` names it.")
    destination: str = Field(description="The station where they alight.")
    start: ClockTime = Field(description="The time at which they begin to come.")
    end: ClockTime = Field(description="The time at which they cease to come.")
    passengers: Number = Field(
        description="How many come in that time, at a steady rate: from 0 to 10,000,000. It may be a "
        "fraction."
    )


def read_demand(folder: Folder, line: Line) -> Demand | None:
    """Its stations are all of the line's, in the line's order."""
    table = folder.table("demand", DemandRow)
    stations = {name: index for index, name in enumerate(line.stations)}
    rows, circular = [], []
    for where, row in table:
        if not _is_good(folder, where, row, stations):
            continue
        if row.origin == row.destination:
            circular.append(where)
        else:
            rows.append(row)
    if circular:
        others = f", here and on {len(circular) - 1} more" if len(circular) > 1 else ""
        folder.problems.warn(circular[0], "destination", f"is the origin, so the row is left out{others}")
    if not rows:
        return None
    edges_s = np.unique([(row.start, row.end) for row in rows]).astype(float)
    if (len(edges_s) - 1) * len(stations) ** 2 > MOST_RATES:
        cause = f"the rows cut the day into {len(edges_s) - 1} periods, which is too many; round their times"
        folder.problems.error(Where(table.path), "", cause)
        return None
    periods = {edge_s: index for index, edge_s in enumerate(edges_s.tolist())}
    rates = np.zeros((len(edges_s) - 1, len(stations), len(stations)))
    for row in rows:
        during = slice(periods[row.start], periods[row.end])
        rates[during, stations[row.origin], stations[row.destination]] += row.passengers / (
            row.end - row.start
        )
    return Demand(tuple(stations), edges_s, rates)


def _is_good(folder: Folder, where: Where, row: DemandRow, stations: dict[str, int]) -> bool:
    faults = {}
    for column, name in (("origin", row.origin), ("destination", row.destination)):
        if name not in stations:
            if not folder.tables["stops"].whole:  # the slip is reported where it stands
                return False
            faults[column] = unknown("station", name, stations)
    if row.end <= row.start:
        faults["end"] = "must be after start; past midnight, count on, as in 25:00"
    if not 0 <= row.passengers <= MOST_PASSENGERS:
        faults["passengers"] = f"must be from 0 to {MOST_PASSENGERS}"
    for column, cause in faults.items():
        folder.problems.error(where, column, cause)
    return not faults
