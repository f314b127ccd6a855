"""Feeds as lists of rows, and the odd ways in which publishers write the same railway."""

import csv
import io
import itertools
import math
import zipfile
from collections import defaultdict
from datetime import date

from metropace.config.exchange.gtfs.feed import read_feed
from metropace.config.exchange.gtfs.importer import write_site
from metropace.railway.timetable import clock_text
from support.feeds import write_feed

NAMES = (
    *("Alder", "Birch Road", "Cedar", "São Damião", "Elder", "Fir Park North", "Fir Park South", "Gorse"),
    *("Hazel 1", "Hazel 2", "St. Ivy", "St. John", "Kapok", "Larch", "Maple", "Nettle", "Oak", "Pine"),
)
DEGREES_PER_M = 1 / 111_195
# How the two platforms of a station are named, from its name.
PLATFORM_NAMES = {
    "same": lambda name: (name, name),
    "case": lambda name: (name.upper(), name),
    "bound": lambda name: (f"{name} (EB)", f"{name} (WB)"),
    "words": lambda name: (f"{name} - Northbound", f"{name} Southbound Platform"),
    "numbered": lambda name: (f"{name} Platform 1", f"{name}, Gleis 2b"),
    "heading": lambda name: (f"{name} (sentido Centro)", f"{name} - towards Airport"),
    "one marked": lambda name: (name, f"{name} [Outbound]"),
    "bare": lambda name: (f"{name} A", f"{name} B"),
    "unrelated": lambda name: (f"High & {name}", f"Low & {name}"),
}


class Feed:
    def __init__(self, tables, routes=("M",), day=date(2026, 1, 7)):
        self.tables = tables
        self.routes = routes
        self.day = day

    @classmethod
    def made(cls, places_m, names=None):
        """It has no trips yet. `places_m` gives each station's metres east and north."""
        stops = [
            {
                "stop_id": station,
                "stop_name": (names or {}).get(station, name),
                "stop_lat": north_m * DEGREES_PER_M,
                "stop_lon": 20 + east_m * DEGREES_PER_M,
            }
            for (station, (east_m, north_m)), name in zip(places_m.items(), NAMES, strict=False)
        ]
        return cls({"stops": stops, "trips": [], "stop_times": []})

    @classmethod
    def published(cls, path, routes, day):
        with zipfile.ZipFile(path) as packed:
            tables = {
                name.removesuffix(".txt"): list(
                    csv.DictReader(io.StringIO(packed.read(name).decode("utf-8-sig")))
                )
                for name in packed.namelist()
            }
        tables["trips"] = [trip for trip in tables["trips"] if trip["route_id"] in routes]
        trips = {trip["trip_id"] for trip in tables["trips"]}
        tables["stop_times"] = [row for row in tables["stop_times"] if row["trip_id"] in trips]
        return cls({name: rows for name, rows in tables.items() if rows}, routes, date.fromisoformat(day))

    @property
    def stops(self):
        return {stop["stop_id"]: stop for stop in self.tables["stops"]}

    def calls(self):
        by_trip = defaultdict(list)
        for row in sorted(self.tables["stop_times"], key=lambda row: int(row["stop_sequence"])):
            by_trip[row["trip_id"]].append(row)
        return by_trip

    def run(self, stations, start_s, block="", direction=0, line=None):
        """Add a trip at 60 km/h, along the stations of `line` if it passes some. Returns when it ends."""
        trip = f"t{len(self.tables['trips'])}"
        self.tables["trips"].append(
            {
                "route_id": "M",
                "service_id": "week",
                "trip_id": trip,
                "block_id": block,
                "direction_id": direction,
            }
        )
        time_s = start_s
        for number, station in enumerate(stations):
            if number:
                time_s += 40 + round(0.06 * self._along_m(stations[number - 1], station, line))
            dwell_s = 30 if 0 < number < len(stations) - 1 else 0
            row = {"trip_id": trip, "stop_id": station, "stop_sequence": number}
            row |= {"arrival_time": clock_text(time_s), "departure_time": clock_text(time_s + dwell_s)}
            self.tables["stop_times"].append(row)
            time_s += dwell_s
        return time_s

    def shuttle(self, stations, trains, laps, turn_s=200, start_s=25_000):
        """Add trains that go to and fro, each with a block, spread evenly over the time of a lap."""
        headway_s = 0
        for train in range(trains):
            time_s = start_s + train * headway_s
            for number in range(2 * laps):
                direction = number % 2
                way = stations[::-1] if direction else stations
                time_s = self.run(way, time_s, f"{stations[0]}{train}", direction) + turn_s
            headway_s = headway_s or (time_s - start_s) // (laps * trains)
        return self

    def write(self, path, inside=""):
        return write_feed(path, inside=inside, **{name: _lines(rows) for name, rows in self.tables.items()})

    def imported(self, folder, inside=""):
        """The import's summary, with the site in `folder`."""
        folder.mkdir()
        path = self.write(folder.with_name(f"{folder.name} feed"), inside)
        return write_site(read_feed(path, self.routes, self.day), folder)

    def _along_m(self, start, end, line):
        stops = self.stops
        way = [start, end]
        if line:
            low, high = sorted((line.index(start), line.index(end)))
            way = line[low : high + 1]
        points = [(stops[station]["stop_lat"], stops[station]["stop_lon"]) for station in way]
        return sum(math.dist(*pair) for pair in itertools.pairwise(points)) / DEGREES_PER_M


def winding(chance, stations, bend=0.15):
    """Places for the stations, 0.7 to 2.5 km apart. The line turns by up to `bend` radians at each."""
    places_m = {}
    east_m = north_m = 0.0
    heading = chance.uniform(0, math.tau)
    for station in stations:
        places_m[station] = (east_m, north_m)
        heading += chance.uniform(-bend, bend)
        length_m = chance.uniform(700, 2500)
        east_m += length_m * math.cos(heading)
        north_m += length_m * math.sin(heading)
    return places_m


def split_platforms(feed, chance, style, apart_m, parents=(2,)):
    """Give each stop a platform for each direction. Of the two, a choice of `parents` name their station."""
    stops = []
    for stop in feed.tables["stops"]:
        with_parent = chance.choice(parents)
        stops.append(stop)
        for direction, name in enumerate(PLATFORM_NAMES[style](stop["stop_name"])):
            platform = {"stop_id": f"{stop['stop_id']}.{direction}", "stop_name": name}
            platform["stop_lat"] = float(stop["stop_lat"]) + direction * apart_m * DEGREES_PER_M
            platform["parent_station"] = stop["stop_id"] if direction < with_parent else ""
            stops.append(stop | platform)
    feed.tables["stops"] = stops
    directions = {trip["trip_id"]: trip["direction_id"] for trip in feed.tables["trips"]}
    for row in feed.tables["stop_times"]:
        row["stop_id"] += f".{directions[row['trip_id']]}"


def strip_parents(feed, chance, share=1.0):
    for stop in feed.tables["stops"]:
        if chance.random() < share:
            stop["parent_station"] = ""


def rewrite_blocks(feed, chance, style, share=1.0):
    """The trips of each block must be listed in order of time."""
    blocks = defaultdict(list)
    for trip in feed.tables["trips"]:
        blocks[trip["block_id"]].append(trip)
    for block in chance.sample(sorted(blocks), max(1, round(share * len(blocks)))):
        for number, trip in enumerate(blocks[block]):
            trip["block_id"] = {
                "direction": f"{block}_{trip['direction_id']}",
                "trip": trip["trip_id"],
                "round trip": f"{block}_{number // 2}",
                "line": "all",
                "line and direction": f"all_{trip['direction_id']}",
                "blank": "",
                "some blank": chance.choice((block, block, "")),
            }[style]


def add_passing_points(feed, chance):
    """Halfway along some hops and beyond some ends, on some trips only, with a time or without."""
    stops = feed.stops
    rows = []
    for calls in feed.calls().values():
        own = [calls[0]]
        for call, following in itertools.pairwise(calls):
            if chance.random() < 0.4:
                ends = sorted((call["stop_id"], following["stop_id"]))
                point = {"stop_id": "/".join(ends), "stop_name": "Junction"}
                for column in ("stop_lat", "stop_lon"):
                    point[column] = sum(float(stops[end][column]) for end in ends) / 2
                stops[point["stop_id"]] = point
                own.append(_passing(call, point["stop_id"], chance.choice((call["departure_time"], ""))))
            own.append(following)
        for at, call, column in ((len(own), calls[-1], "departure_time"), (0, calls[0], "arrival_time")):
            if chance.random() < 0.3:
                depot = f"{call['stop_id']} depot"
                stops[depot] = {"stop_id": depot, "stop_name": "Depot"}
                own.insert(at, _passing(call, depot, chance.choice((call[column], ""))))
        rows += [row | {"stop_sequence": number} for number, row in enumerate(own)]
    feed.tables["stops"] = list(stops.values())
    feed.tables["stop_times"] = rows


def railway_in(folder):
    """An imported site's files, without the names of its stations and trains or the feed's ids."""
    stops = _rows(folder / "stops.csv")
    numbers = {stop["stop"]: number for number, stop in enumerate(stops)}
    duties = defaultdict(list)
    for call in _rows(folder / "timetable.csv"):
        duties[call["train"]].append(
            (call["trip"], numbers[call["stop"]], call["arrival"], call["departure"])
        )
    return {
        "stations": len({stop["station"] for stop in stops}),
        "stops": [(stop["kind"], stop["position_m"], stop["berths"]) for stop in stops],
        "duties": sorted(duties.values()),
        **{name: (folder / name).read_text() for name in ("tracks.csv", "substations.csv", "site.toml")},
    }


def _passing(call, stop, time):
    row = {"trip_id": call["trip_id"], "stop_id": stop, "arrival_time": time, "departure_time": time}
    return row | {"pickup_type": 1, "drop_off_type": 1}


def _rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _lines(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(column for row in rows for column in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().splitlines()
