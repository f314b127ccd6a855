"""A real recording: Washington's train 232, known only by its track circuits.

The site is made from the operator's table of circuits. The doors' state is kept from the tracker, and is the
truth against which it is judged. The train is a guess, and so are the dwells.
"""

import csv
import itertools
from datetime import datetime

import pytest

from metropace.config.site import load_site
from metropace.control.snapshot import Snapshot
from metropace.control.view import Observer
from metropace.railway.observations import Quality, Traffic, sighting
from metropace.railway.timetable import Timetable

FOOT_M = 0.3048
SETTINGS = """
format = 1
name = "Red Line"

[train]
mass_t = 300
length_m = 183
top_speed_km_h = 95
acceleration_m_s2 = 1.0
braking_m_s2 = 0.8
traction_kn = 330
traction_kw = 4000
resistance_kn = 4

[ats]
period_s = 5
gives = []
"""


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write(path, header, lines):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *lines])


def red_line(circuits, folder):
    """Routes A and B share one chainage. Trains run up it on track 1, and down it on track 2."""
    blocks = []
    stops = []
    legs = []
    for track in ("1", "2"):
        own = [row for row in circuits.values() if row["Line"] in ("A", "B") and row["Track"] == track]
        own = [row for row in own if row["Position"] and row["CircuitLength"]]
        own.sort(key=lambda row: float(row["Position"]))
        platforms = []
        reached_ft = -float("inf")
        for row in own:
            start_ft = max(float(row["Position"]), reached_ft)  # a few overlap, at crossovers
            end_ft = float(row["Position"]) + float(row["CircuitLength"])
            if end_ft <= start_ft:
                continue
            reached_ft = end_ft
            blocks.append([row["CircuitName"], track, start_ft * FOOT_M, end_ft * FOOT_M])
            if station := row["StationCode"]:
                head_ft = end_ft if track == "1" else start_ft  # a train stops with its head at the far end
                platforms.append(f"{station} {track}")
                stops.append([platforms[-1], station, head_ft * FOOT_M, 40, 20])
        in_order = platforms if track == "1" else platforms[::-1]
        legs += [[start, end, track] for start, end in itertools.pairwise(in_order)]
    (folder / "site.toml").write_text(SETTINGS)
    write(folder / "tracks.csv", "track,start_m,end_m", [["1", -30_000, 30_000], ["2", -30_000, 30_000]])
    write(folder / "blocks.csv", "block,track,start_m,end_m", blocks)
    write(folder / "stops.csv", "stop,station,position_m,dwell_s,min_dwell_s", stops)
    write(folder / "legs.csv", "from_stop,to_stop,track", legs)
    return load_site(folder).railway


def time_s(row):
    moment = datetime.strptime(row["DATE_TIME"], "%m/%d/%Y %I:%M:%S %p")
    return moment.hour * 3600 + moment.minute * 60 + moment.second


@pytest.fixture
def recording(public_data, tmp_path):
    """Return each of the train's rows, with its circuit and what the tracker believed on reading it."""
    folder = public_data("operations/wmata-circuits-2024-07-27")
    circuits = {}
    for row in rows(folder / "Track_Circuits.csv"):
        circuits.setdefault(row["CircuitName"], row)
    railway = red_line(circuits, tmp_path)
    reported = {time_s(row): row for row in rows(folder / "train_trkid_tracker.csv") if row["ITT"] == "232"}

    observer = Observer(railway)
    seen = []
    for now_s in range(min(reported), max(reported) + 1):
        if row := reported.get(now_s):
            block = railway.ats.blocks.by_name.get(row["TRKID"])
            report = sighting(train="232", track="", position_m=0, time_s=now_s, quality=Quality.INVALID)
            if block:
                report = sighting(train="232", track=block.track, position_m=block.middle_m, time_s=now_s)
            traffic = Traffic(now_s, (report,))
        view = observer.see(Snapshot(Timetable(()), traffic, now_s - traffic.time_s, sending=False))
        if row:
            seen.append((row, circuits.get(row["TRKID"]), view))
    return seen


def test_every_call_with_open_doors_is_found_at_its_station_and_the_train_is_seldom_doubted(recording):
    calls = []
    stays = itertools.groupby(recording, key=lambda each: each[0]["TRKID"])
    for _, stay in stays:
        open_doors = [each for each in stay if "doors open" in each[0]["DESCRIPTION"].casefold()]
        if open_doors and open_doors[0][1] and open_doors[0][1]["StationCode"]:
            calls.append(open_doors)
    assert len(calls) == 20  # as the data's own notes count them

    for call in calls:
        station = call[0][1]["StationCode"]
        reports = [view.trains["232"].report for _, _, view in call]
        standing_at = {report.stop.split()[0] for report in reports if report.at_stop}
        assert standing_at == {station}, call[0][0]["DATE_TIME"]

    untracked = [view for _, _, view in recording if "232" not in view.trains]
    assert len(untracked) < 0.05 * len(recording)
