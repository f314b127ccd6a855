"""Line 4 repeated end to end, as one site."""

import csv
import itertools
import tomllib
from pathlib import Path

from metropace.config.files.writing import write_table, write_toml
from metropace.config.site import find_site

LINE4 = find_site("sao-paulo-line4")
NAMES = ("stop", "station")

Row = dict[str, str]


def build(folder: Path, times: int = 10) -> Path:
    """Trains run through all the copies, so the headway stays about the same as the fleet grows."""
    folder.mkdir(parents=True, exist_ok=True)
    tracks = _read("tracks")
    start_m, end_m = float(tracks[0]["start_m"]), float(tracks[0]["end_m"])
    shifts_m = [copy * (end_m - start_m) for copy in range(times)]
    _write(folder, "tracks", [row | {"end_m": str(end_m + shifts_m[-1])} for row in tracks])
    for name in ("gradients", "curves"):
        rows = [row for row in _read(name) if float(row["start_m"]) < end_m]
        _write(folder, name, _repeated(rows, shifts_m, "start_m"))
    _write(folder, "substations", _repeated(_read("substations"), shifts_m, "position_m", "substation"))

    stops = _read("stops")
    platforms = [row for row in stops if row["kind"] == "platform"]
    first, last = (row for row in stops if row["kind"] == "reversal")
    last["position_m"] = str(end_m + shifts_m[-1])
    out, back = (
        _repeated([row for row in platforms if row["stop"].endswith(track)], shifts_m, "position_m", *NAMES)
        for track in "12"
    )
    for rows in (out, back):
        rows.sort(key=lambda row: float(row["position_m"]), reverse=rows is back)
    _write(folder, "stops", [first, *out, last, *back])

    document = tomllib.loads((LINE4 / "site.toml").read_text(encoding="utf-8"))
    legs, calls = [], []
    ways = ([first, *out, last], [last, *back, first])
    for route, track, way in zip(document["service"]["routes"], "12", ways, strict=True):
        names = [row["stop"] for row in way]
        legs += [(*leg, track) for leg in itertools.pairwise(names)]
        calls += [(route, name) for name in names]
    write_table(folder / "legs.csv", ("from_stop", "to_stop", "track"), legs)
    write_table(folder / "routes.csv", ("route", "stop"), calls)

    del document["ats"]
    document["name"] += f" × {times}"
    document["service"]["trains"] *= times
    write_toml(folder / "site.toml", document)
    return folder


def _read(name: str) -> list[Row]:
    with (LINE4 / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _write(folder: Path, name: str, rows: list[Row]) -> None:
    """Not by `write_table`, which would guard a negative number held as text."""
    with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _repeated(rows: list[Row], shifts_m: list[float], position: str, *names: str) -> list[Row]:
    return [
        row
        | {position: str(float(row[position]) + shift_m)}
        | {name: f"{row[name]} #{copy}" for name in names}
        for copy, shift_m in enumerate(shifts_m, 1)
        for row in rows
    ]
