"""Make a site from a track and a train of the TTOBench library."""

import itertools
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from metropace.config import schema
from metropace.config.files.text import DEEPEST_NESTING, nested_too_deeply, read_text
from metropace.config.files.writing import new_folder, write_table, write_toml
from metropace.config.problems import BadInput, Problem, Problems, Where, unknown
from metropace.config.site import load_site

LARGEST_JSON_BYTES = 4 << 20

# To the units of a site.
METRES = {"m": 1.0, "km": 1e3}
KM_H = {"km/h": 1.0, "m/s": 3.6}
PERCENT = {"permil": 0.1, "%": 1.0}
TONNES = {"kg": 1e-3, "t": 1.0}
KILONEWTONS = {"N": 1e-3, "kN": 1.0}
KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
SHARE = {"%": 0.01}
RATE = {"m/s^2": 1.0}
PER_SPEED = {"kN/(km/h)": 1.0, "N/(km/h)": 1e-3, "kN/(m/s)": 1 / 3.6, "N/(m/s)": 1e-3 / 3.6}
PER_SPEED_SQUARED = {
    "kN/(km/h)^2": 1.0,
    "N/(km/h)^2": 1e-3,
    "kN/(m/s)^2": 1 / 3.6**2,
    "N/(m/s)^2": 1e-3 / 3.6**2,
}


class _Source(NamedTuple):
    """Where a TTOBench train states one of a site's values."""

    key: str
    units: dict[str, float]


REQUIRED = {
    "mass_t": _Source("mass", TONNES),
    "top_speed_km_h": _Source("max speed", KM_H),
    "traction_kn": _Source("max traction force", KILONEWTONS),
    "traction_kw": _Source("max traction power", KILOWATTS),
    "electric_braking_kn": _Source("max reg braking force", KILONEWTONS),
    "electric_braking_kw": _Source("max reg braking power", KILOWATTS),
    "resistance_kn": _Source("rolling resistance r0", KILONEWTONS),
    "resistance_kn_per_km_h": _Source("rolling resistance r1", PER_SPEED),
    "resistance_kn_per_km_h2": _Source("rolling resistance r2", PER_SPEED_SQUARED),
}
OPTIONAL = {
    "length_m": _Source("length", METRES),
    "rotating_allowance_percent": _Source("rho", {"%": 1.0}),
    "friction_braking_kn": _Source("max pn braking force", KILONEWTONS),
    "acceleration_m_s2": _Source("max acceleration", RATE),
    "braking_m_s2": _Source("max deceleration", RATE),
    "traction_efficiency": _Source("efficiency traction", SHARE),
    "regeneration_efficiency": _Source("efficiency reg brake", SHARE),
}
# A train with no length is a point in TTOBench, and stays one here so that results compare.
ASSUMED = {
    "length_m": 0.0,
    "traction_efficiency": 0.85,
    "regeneration_efficiency": 0.85,
    "curve_resistance_m": 0.65,
}
TRACK_KEYS = ("metadata", "altitude", "stops", "speed limits", "gradients", "curvatures")
TRAIN_KEYS = ("metadata", "num seats", "num coaches", *(each.key for each in (REQUIRED | OPTIONAL).values()))
NOT_MODELLED = ("tunnels", "tunnel resistance", "ETCS braking data")
DWELL_S = 24
MIN_DWELL_S = 18
TURN_S = 120
MIN_TURN_S = 30
HEADWAY_S = 300


class _File:
    """A TTOBench file, whose faults are reported with their key and line."""

    def __init__(self, path: Path) -> None:
        problems = Problems()
        text = read_text(path, problems, LARGEST_JSON_BYTES)
        problems.raise_errors()
        self.path = path
        self._text = text or ""
        try:
            self.data: Any = json.loads(self._text, parse_int=float)
            too_deep = nested_too_deeply(self.data)
        except json.JSONDecodeError as failure:
            raise BadInput(
                Problem(Where(path, failure.lineno), "", f"not valid JSON: {failure.msg}")
            ) from None
        except RecursionError:
            too_deep = True
        if too_deep:
            cause = f"the JSON is nested too deeply: the limit is {DEEPEST_NESTING} levels"
            raise BadInput(Problem(Where(path, 1), "", cause))
        if not isinstance(self.data, dict):
            raise BadInput(Problem(Where(path, 1), "", "a TTOBench file holds one JSON object"))

    def refusal(self, key: str, cause: str) -> BadInput:
        before, found, _ = self._text.partition(f'"{key}"')
        return BadInput(Problem(Where(self.path, before.count("\n") + 1 if found else None), key, cause))

    @property
    def name(self) -> str:
        metadata = self.data.get("metadata")
        return str(metadata.get("id", self.path.stem)) if isinstance(metadata, dict) else self.path.stem

    def unread(self, known: tuple[str, ...]) -> list[str]:
        """Return a note on each other key: a misspelt `gradients` must not pass for level track."""
        causes = {key: unknown("key", key, known) for key in self.data if key not in known}
        causes |= {key: "not modelled" for key in NOT_MODELLED if key in causes}
        return [f"{self.path}: {key}: left out: {cause}" for key, cause in causes.items()]

    def _field(self, key: str, *parts: str) -> Any:
        value = self.data
        for part in (key, *parts):
            if not isinstance(value, dict) or part not in value:
                raise self.refusal(
                    key, f"{part!r} is missing; the track's file comes first, then the train's"
                )
            value = value[part]
        return value

    def _converted(self, key: str, value: Any, unit: Any, units: dict[str, float]) -> float:
        if not isinstance(unit, str) or unit not in units:
            raise self.refusal(key, unknown("unit", str(unit), units))
        if value in ("infinity", "-infinity") and key == "curvatures":
            return math.inf
        if not isinstance(value, float) or not math.isfinite(value):
            raise self.refusal(key, f"{value!r} is not a number")
        return float(f"{value * units[unit]:.12g}")

    def quantity(self, source: _Source) -> float:
        key = source.key
        return self._converted(key, self._field(key, "value"), self._field(key, "unit"), source.units)

    def rows(self, key: str, columns: dict[str, dict[str, float]]) -> list[list[float]]:
        """Return a table in a site's units. Its first column is a position, which must rise."""
        listed = self._field(key, "values")
        if not isinstance(listed, list) or not listed:
            raise self.refusal(key, "'values' must be a list, and not an empty one")
        single = len(columns) == 1
        stated = [self._field(key, "unit") if single else self._field(key, "units", name) for name in columns]
        rows = []
        for row in ([value] for value in listed) if single else listed:
            if not isinstance(row, list) or len(row) != len(columns):
                raise self.refusal(key, f"{row!r} should hold {', '.join(columns)}")
            cells = zip(row, stated, columns.values(), strict=True)
            rows.append([self._converted(key, value, unit, units) for value, unit, units in cells])
        if not all(
            before[0] < after[0] < math.inf for before, after in itertools.pairwise([[-math.inf], *rows])
        ):
            raise self.refusal(key, "the positions must rise")
        return rows


def import_ttobench(track_path: Path, train_path: Path, out: Path) -> list[str]:
    """Write the site, and return notes on what was left out."""
    track = _File(track_path)
    train = _File(train_path)
    stops_m = [position_m for (position_m,) in track.rows("stops", {"position": METRES})]
    if len(stops_m) < 2:
        raise track.refusal("stops", "a track needs two stops or more")
    with new_folder(out) as folder:
        routes = _write_line(folder, stops_m)
        _write_profile(folder, track, stops_m)
        document = {
            "format": schema.FORMAT,
            "name": f"{track.name} with {train.name}",
            "train": _train(train),
        }
        write_toml(folder / "site.toml", document)
        try:
            railway = load_site(folder).railway
        except BadInput as failure:
            causes = (str(problem).replace(f"{folder}/", "in the site's ") for problem in failure.problems)
            raise BadInput(f"{track_path} and {train_path} do not make a usable site:", *causes) from None
        cycle_s = sum(times_s[0] + DWELL_S for times_s in railway.level_times_s.values()) + 2 * TURN_S
        service = {
            "routes": routes,
            "trains": max(1, round(cycle_s / HEADWAY_S)),
            "start": "06:00",
            "end": "24:00",
        }
        if len(stops_m) == 2:
            service["trains"] = 1
        write_toml(folder / "site.toml", document | {"service": service | {"assumed": list(service)}})
    return [*track.unread(TRACK_KEYS), *train.unread(TRAIN_KEYS)]


def _train(file: _File) -> dict[str, object]:
    values = {key: file.quantity(source) for key, source in REQUIRED.items()}
    values |= {key: file.quantity(source) for key, source in OPTIONAL.items() if source.key in file.data}
    values.setdefault("friction_braking_kn", 0.0)
    if not values["electric_braking_kw"]:
        del values["electric_braking_kw"]
        values["electric_braking_kn"] = 0.0
    assumed = {key: value for key, value in ASSUMED.items() if key not in values}
    return {**values, **assumed, "assumed": list(assumed)}


def _write_line(folder: Path, stops_m: list[float]) -> list[str]:
    """Write the line, and return its routes' names.

    Track 1 is TTOBench's, and track 2 is the way back. Trains turn at the end platforms.
    """
    last = len(stops_m) - 1
    stops: dict[str, tuple[object, ...]] = {}
    legs: list[tuple[str, str, str]] = []
    calls: list[tuple[str, str]] = []
    assumed = "station dwell_s min_dwell_s berths"
    for route, track, order in (("Out", "1", range(last + 1)), ("Back", "2", range(last, -1, -1))):
        names = []
        for index in order:
            station = f"S{index + 1:02}"
            if index in (0, last):
                stop = station
                stops[stop] = (stop, station, stops_m[index], TURN_S, MIN_TURN_S, 2, assumed)
            else:
                stop = f"{station} {track}"
                stops[stop] = (stop, station, stops_m[index], DWELL_S, MIN_DWELL_S, 1, assumed)
            names.append(stop)
        legs += [(start, end, track) for start, end in itertools.pairwise(names)]
        calls += [(route, stop) for stop in names]
    write_table(
        folder / "tracks.csv",
        ("track", "start_m", "end_m"),
        [(track, stops_m[0], stops_m[-1]) for track in ("1", "2")],
    )
    header = ("stop", "station", "position_m", "dwell_s", "min_dwell_s", "berths", "assumed")
    write_table(folder / "stops.csv", header, stops.values())
    write_table(folder / "legs.csv", ("from_stop", "to_stop", "track"), legs)
    write_table(folder / "routes.csv", ("route", "stop"), calls)
    return ["Out", "Back"]


def _write_profile(folder: Path, track: _File, stops_m: list[float]) -> None:
    """Write the speed limits, gradients and curves. The way back is assumed to have the same."""
    tables = {
        ("speed_limits", "speed_km_h"): track.rows("speed limits", {"position": METRES, "velocity": KM_H})
    }
    if "gradients" in track.data:
        tables["gradients", "gradient_percent"] = track.rows(
            "gradients", {"position": METRES, "slope": PERCENT}
        )
    if "curvatures" in track.data:
        rows = track.rows(
            "curvatures", dict.fromkeys(("position", "radius at start", "radius at end"), METRES)
        )
        if any(0 in row[1:] for row in rows):
            raise track.refusal("curvatures", 'a radius cannot be 0: straight track has "infinity"')
        tables["curves", "radius_m"] = [
            [start_m, _mean_radius_m(first_m, last_m)] for start_m, first_m, last_m in rows
        ]
    for (name, column), rows in tables.items():
        if name == "speed_limits" and rows[0][0] > stops_m[0]:
            raise track.refusal("speed limits", "the first must start at the first stop, or before it")
        both = [
            (side, start_m, value, assumed)
            for side, assumed in (("1", ""), ("2", "all"))
            for start_m, value in rows
            if start_m < stops_m[-1]
        ]
        write_table(folder / f"{name}.csv", ("track", "start_m", column, "assumed"), both)


def _mean_radius_m(start_m: float, end_m: float) -> float:
    """Return the radius of the same mean resistance, along a transition whose curvature changes evenly."""
    start = 1 / start_m
    end = 1 / end_m
    mean = abs(start + end) / 2 if start * end >= 0 else (start**2 + end**2) / (2 * abs(start - end))
    return round(1 / mean, 1) if mean else 0.0
