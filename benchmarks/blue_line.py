"""A scenario whose dwells and runs vary as in a week of the MBTA's Blue Line.

The source is a folder of the MBTA performance API's `dwelltimes_*.json` and `traveltimes_*.json`.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from metropace.config.files.writing import write_table, write_toml

TERMINALS = ["70060", "70038"]  # Wonderland and Bowdoin


class _Duration(NamedTuple):
    """The files name no trips, so each row is a dwell or a run by itself."""

    stop: str
    dwell_s: int | None = None
    to_stop: str | None = None
    run_s: int | None = None


def write_scenario(source: Path, folder: Path, max_extra_s: float | None = None) -> str:
    """Write `blue-line.toml` and its table into `folder`, and return the scenario's path."""
    write_table(folder / "blue-line.csv", _Duration._fields, _durations(source))
    recorded = {"file": "blue-line.csv", "terminals": TERMINALS, "max_extra_s": max_extra_s}
    write_toml(folder / "blue-line.toml", {"recorded": recorded})
    return str(folder / "blue-line.toml")


def _durations(source: Path) -> Iterator[_Duration]:
    """The stops are in the files' names, after the kind, the line and the direction."""
    for path in sorted(source.glob("dwelltimes_*.json")):
        stop = path.name.split("_")[3]
        for event in json.loads(path.read_bytes())["dwell_times"]:
            yield _Duration(stop, dwell_s=int(event["dwell_time_sec"]))
    for path in sorted(source.glob("traveltimes_*.json")):
        stop, to_stop = path.name.split("_")[3:5]
        for event in json.loads(path.read_bytes())["travel_times"]:
            yield _Duration(stop, to_stop=to_stop, run_s=int(event["travel_time_sec"]))
