"""Beijing's Yizhuang line from TTOBench, with a power network and a service that are all assumed."""

import tomllib
from pathlib import Path

from metropace.config.exchange.ttobench import import_ttobench
from metropace.config.files.writing import write_table, write_toml
from metropace.config.site import load_site

FLEETS = (14, 16, 18, 20, 22)  # headways of about 265 to 170 s
ASSUMED = {
    "train": {"length_m": 120, "auxiliary_kw": 150, "min_regeneration_km_h": 5},
    "power": {
        "cutback_start_v": 920,
        "cutback_end_v": 950,
        "current_limit_start_v": 600,
        "current_limit_end_v": 500,
    },
    "limits": {"early_departure_s": 6},
}
NO_LOAD_V, SUBSTATION_OHM, LINE_OHM_KM = 825, 0.012, 0.022  # a 750 V third rail, fed at every station


def build(public_data: Path, folder: Path) -> Path:
    library = public_data / "track-train/ttobench"
    import_ttobench(
        library / "tracks/CN_Songjiazhuang_Yizhuang.json", library / "trains/CN_Beijing_Subway.json", folder
    )
    line = load_site(folder).railway.line
    tracks = [
        (each.id, each.start_m, each.end_m, LINE_OHM_KM, "resistance_ohm_km") for each in line.tracks.values()
    ]
    write_table(folder / "tracks.csv", ("track", "start_m", "end_m", "resistance_ohm_km", "assumed"), tracks)
    stations = {line.stops[leg.to_stop].station: leg.to_m for leg in line.legs.values()}
    substations = [(name, at_m, NO_LOAD_V, SUBSTATION_OHM, "all") for name, at_m in sorted(stations.items())]
    write_table(
        folder / "substations.csv",
        ("substation", "position_m", "no_load_v", "resistance_ohm", "assumed"),
        substations,
    )
    document = tomllib.loads((folder / "site.toml").read_text(encoding="utf-8"))
    for name, values in ASSUMED.items():
        table = document.setdefault(name, {})
        table |= values | {"assumed": list(dict.fromkeys([*table.get("assumed", []), *values]))}
    write_toml(folder / "site.toml", document)
    return folder
