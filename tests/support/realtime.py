"""A small line tied to a feed, and GTFS-Realtime messages about it."""

from datetime import datetime
from zoneinfo import ZoneInfo

from google.transit import gtfs_realtime_pb2 as wire

from metropace.railway.timetable import clock_text

ZONE = "America/New_York"
STATIONS = "ABCDE"  # 1 km apart, going north
# Each runs north, leaving a station every two minutes. The site's times are 20 s after the published ones.
TRIPS = {
    "early": "01:00",
    "t1": "08:00",
    "t2": "08:05",
    "f@09:00:00": "09:00",
    "owl": "24:30",
    "dawn": "04:00",
}
SITE = f"""format = 1
name = "Five stations"
timezone = "{ZONE}"

[train]
mass_t = 200
length_m = 100
top_speed_km_h = 72
acceleration_m_s2 = 1
braking_m_s2 = 1
traction_kn = 300
resistance_kn = 3

[gtfs]
date = "2024-05-01"
routes = ["R"]
"""


def write_site(folder, more=""):
    def stop(station, side):
        return station if station in "AE" else f"{station} {side}"

    north, south = [stop(each, "north") for each in STATIONS], [stop(each, "south") for each in STATIONS]
    calls = []
    for trip, start in TRIPS.items():
        for number, name in enumerate(north):
            published_s = int(start[:2]) * 3600 + int(start[3:]) * 60 + 120 * number
            arrival_s = published_s + (20 if name == "E" else -10)
            times = ",".join(map(clock_text, (arrival_s, arrival_s + 30, published_s)))
            calls.append(f"{trip},{trip},R,{name},{times},{10 * (number + 1)},{name[0]}N")
    tables = {
        "tracks": ["track,start_m,end_m", "1,0,4000", "2,0,4000"],
        "stops": ["stop,station,position_m,dwell_s,min_dwell_s,berths"]
        + [
            f"{name},{name[0]},{1000 * STATIONS.index(name[0])},30,20,{2 if name in 'AE' else 1}"
            for name in north + south[1:-1]
        ],
        "legs": ["from_stop,to_stop,track"]
        + [f"{north[n]},{north[n + 1]},1\n{south[n + 1]},{south[n]},2" for n in range(4)],
        "stations": ["station,latitude,longitude"]
        + [f"{name},{40 + 0.009 * n:.4f},-74" for n, name in enumerate(STATIONS)],
        "gtfs_stops": ["gtfs_stop,station"] + [f"{name}{side},{name}" for name in STATIONS for side in "NS"],
        "timetable": [
            "trip,train,route,stop,arrival,departure,published_departure,gtfs_sequence,gtfs_stop",
            *calls,
        ],
    }
    folder.mkdir()
    (folder / "site.toml").write_text(SITE + more)
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    return folder


def at(clock, day="2024-05-01"):
    """The Unix time of a local clock time."""
    return int(datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=ZoneInfo(ZONE)).timestamp())


def update(trip_id, *stops, **trip):
    return {"trip_update": {"trip": {"trip_id": trip_id, **trip}, "stop_time_update": stops}}


def duplicate(*stops):
    """A copy of t1, two hours later."""
    entity = update("t1", *stops, schedule_relationship="DUPLICATED")
    copy = {"trip_id": "copy", "start_date": "20240501", "start_time": "10:00:00"}
    return {"trip_update": {**entity["trip_update"], "trip_properties": copy}}


def leaves(stop_id, time):
    return {"stop_id": stop_id, "departure": {"time": time}}


def vehicle(trip_id, **fields):
    return {"vehicle": {"trip": {"trip_id": trip_id}, **fields}}


def message(timestamp, *entities):
    header = {"gtfs_realtime_version": "2.0", "timestamp": timestamp}
    numbered = [{"id": str(number), **entity} for number, entity in enumerate(entities)]
    return wire.FeedMessage(header=header, entity=numbered).SerializeToString()


def record(folder, *messages):
    """Named against their order in time."""
    folder.mkdir()
    for number, body in enumerate(messages):
        (folder / f"{999 - number}.pb").write_bytes(body)
    return folder
