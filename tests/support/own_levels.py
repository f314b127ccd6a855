"""A small site whose levels can be listed: a ring of three legs of 800 m."""

AB = ("A", "B")
BC = ("B", "C")
CA = ("C", "A")

SETTINGS = """format = 1
name = "Shuttle"
[service]
routes = ["ring"]
trains = 2
start = "6:00"
end = "7:00"
[train]
mass_t = 200
length_m = 0
top_speed_km_h = 72
acceleration_m_s2 = 1
braking_m_s2 = 1
traction_kn = 200
resistance_kn = 0
rotating_allowance_percent = 0
traction_efficiency = 1
"""


def shuttle(folder, levels, profiles=(), settings=""):
    """Write the site, with these rows in ato_levels.csv and ato_profiles.csv."""
    tables = {
        "tracks": ["track,start_m,end_m", "1,0,1600", "2,800,1600"],
        "stops": ["stop,position_m,dwell_s,min_dwell_s", "A,0,30,15", "B,800,30,15", "C,1600,30,15"],
        "legs": ["from_stop,to_stop,track,to_m", "A,B,1,", "B,C,1,", "C,A,2,800"],
        "routes": ["route,stop", "ring,A", "ring,B", "ring,C", "ring,A"],
        "ato_levels": ["from_stop,to_stop,level,run_s", *levels],
        "ato_profiles": ["from_stop,to_stop,level,distance_m,speed_km_h", *profiles],
    }
    folder.mkdir(exist_ok=True)
    for name, lines in tables.items():
        if len(lines) > 1:
            (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (folder / "site.toml").write_text(SETTINGS + settings)
    return folder


def every_leg(times_s):
    return [f"{start},{end},{name},{run_s}" for start, end in (AB, BC, CA) for name, run_s in times_s.items()]


def profile_rows(leg_and_level, speeds_km_h):
    return [f"{leg_and_level},{place_m},{km_h}" for place_m, km_h in speeds_km_h.items()]
