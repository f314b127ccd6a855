"""Small GTFS feeds, written from Python data."""

import zipfile
from datetime import date

DAY = date(2026, 1, 7)  # a Wednesday
CALLS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled"
TABLES = {  # three stations on a meridian, 0.01° or 1112 m apart
    "agency": ["agency_name,agency_timezone", "Metrô,America/Sao_Paulo"],
    "routes": ["route_id,route_short_name,route_long_name,route_type", "bus,9,,3", "M,1,Linha Lilás,1"],
    "calendar": [
        "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
        "week,1,1,1,1,1,0,0,20260105,20260116",
    ],
    "trips": ["route_id,service_id,trip_id,block_id,shape_id", "M,week,t,b1,s", "bus,week,other,,"],
    "stops": [
        "stop_id,stop_name,stop_lat,stop_lon,parent_station",
        "A,Butantã,10.00,20,",
        "B,República,10.01,20,",
        "C,Luz,10.02,20,",
    ],
    "stop_times": [CALLS, "t,06:00:00,06:00:20,A,1,", "t,06:02:00,06:02:20,B,2,", "t,06:04:00,06:04:20,C,3,"],
}


def write_feed(path, encoding="utf-8", newline="\n", inside="", **tables):
    """A zip or a folder, by the name. A table's lines replace those in TABLES; None leaves it out."""
    files = {
        f"{inside}{name}.txt": "".join(line + newline for line in lines).encode(encoding)
        for name, lines in (TABLES | tables).items()
        if lines is not None
    }
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, content in files.items():
                packed.writestr(name, content)
    else:
        for name, content in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content)
    return path
