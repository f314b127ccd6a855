import json

import pytest

from metropace.config.exchange.ttobench import import_ttobench
from metropace.config.problems import BadInput
from metropace.config.site import load_site

# Stops, length in metres and speed limits, as the library's own table gives them.
TRACKS = {
    "CN_Songjiazhuang_Yizhuang": (14, 22728, 34),
    "CH_Fribourg_Bern": (2, 31240.7, 17),
    "00_reference": (4, 48531, 1),
    "00_var_speed_limit_100": (2, 48531, 3),
    "00_var_gradient_minusplus_6": (2, 48531, 1),
}
TRAINS = {"CN_Beijing_Subway": (278e3, 310e3, 3100e3), "NL_Intercity_VIRM6": (391e3, 213.9e3, 2157e3)}

RADII = dict.fromkeys(("position", "radius at start", "radius at end"), "m")
TRACK = {
    "stops": {"unit": "km", "values": [0, 1.2, 2]},
    "speed limits": {"units": {"position": "m", "velocity": "m/s"}, "values": [[0, 20], [500, 15]]},
    "gradients": {"units": {"position": "m", "slope": "permil"}, "values": [[0, -12.5]]},
    "curvatures": {"units": RADII, "values": [[0, "infinity", 400], [90, -400, -400], [200, -400, 400]]},
}
TRAIN = {
    key: {"value": value, "unit": unit}
    for key, value, unit in [
        ("mass", 200, "t"),
        ("max speed", 90, "km/h"),
        ("max traction force", 250_000, "N"),
        ("max traction power", 2.5, "MW"),
        ("max reg braking force", 200, "kN"),
        ("max reg braking power", 4000, "kW"),
        ("rolling resistance r0", 3, "kN"),
        ("rolling resistance r1", 40, "N/(m/s)"),
        ("rolling resistance r2", 0.001, "kN/(km/h)^2"),
    ]
}


@pytest.fixture
def imported(tmp_path):
    def run(track=TRACK, train=TRAIN, encoding="utf-8"):
        for name, content in (("track.json", track), ("train.json", train)):
            text = content if isinstance(content, str) else json.dumps(content, indent=1)
            (tmp_path / name).write_text(text, encoding=encoding)
        notes = import_ttobench(tmp_path / "track.json", tmp_path / "train.json", tmp_path / "site")
        return load_site(tmp_path / "site").railway, notes

    return run


@pytest.mark.parametrize("train", TRAINS)
@pytest.mark.parametrize("track", TRACKS)
def test_every_public_pair_makes_a_site(public_data, tmp_path, track, train):
    library = public_data("track-train/ttobench")
    assert not import_ttobench(library / f"tracks/{track}.json", library / f"trains/{train}.json", tmp_path)
    site = load_site(tmp_path)
    line, stock = site.railway.line, site.railway.stock
    assert (len(line.stations), line.tracks["1"].end_m, len(line.tracks["1"].speed_limits_m_s)) == TRACKS[
        track
    ]
    assert (stock.mass_kg, stock.traction.force_n, stock.traction.power_w) == pytest.approx(TRAINS[train])
    assert site.timetable.trips


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_units_are_converted(imported, encoding):
    railway, notes = imported(encoding=encoding)
    stock, track = railway.stock, railway.line.tracks["1"]
    assert not notes
    assert [leg.length_m for leg in railway.line.legs.values()] == [1200, 800, 800, 1200]
    assert (stock.mass_kg, stock.traction.force_n, stock.traction.power_w) == (200e3, 250e3, 2.5e6)
    assert stock.resistance == pytest.approx((3000, 40, 12.96))
    assert stock.friction_braking_n == 0
    assert dict(track.speed_limits_m_s) == pytest.approx({0: 20, 500: 15})
    assert dict(track.gradients) == pytest.approx({0: -0.0125})
    assert dict(track.radii_m) == {0: 800, 90: 400, 200: 800}  # a transition has half the curvature


def test_what_is_left_out_is_named(imported):
    track = {key.replace("gradients", "gradient"): value for key, value in TRACK.items()} | {"tunnels": {}}
    _, (misspelt, tunnels) = imported(track)
    assert "did you mean 'gradients'" in misspelt
    assert "tunnels: left out: not modelled" in tunnels


def track_with(key, values):
    return {"track": TRACK | {key: TRACK[key] | {"values": values}}}


def train_with(key, **changes):
    return {"train": TRAIN | {key: TRAIN[key] | changes}}


BAD = {
    "swapped": ({"track": TRAIN, "train": TRACK}, "the track's file comes first"),
    "empty": ({"track": ""}, "track.json:1: not valid JSON"),
    "a list": ({"train": "[]"}, "train.json:1: .* one JSON object"),
    "nested": ({"track": "[" * 100_000}, "nested too deeply"),
    "one stop": (track_with("stops", [0]), "track.json:2: stops: .* two stops"),
    "stops out of order": (track_with("stops", [0, 2, 1]), "stops: the positions must rise"),
    "no limits": (track_with("speed limits", []), "speed limits: .* not an empty one"),
    "limits start late": (track_with("speed limits", [[100, 20]]), "speed limits: the first must start"),
    "a short row": (track_with("gradients", [[0]]), "gradients: .* should hold position, slope"),
    "no radius": (track_with("curvatures", [[0, 0, 0]]), "a radius cannot be 0"),
    "an endless position": (track_with("curvatures", [["infinity", 9, 9]]), "the positions must rise"),
    "too steep": (track_with("gradients", [[0, 140]]), "the train stalls at"),
    "a strange unit": (train_with("mass", unit="lb"), "train.json:2: mass: unknown unit 'lb'"),
    "text": (train_with("mass", value="200"), "mass: '200' is not a number"),
    "a flag": (train_with("mass", value=True), "mass: True is not a number"),
    "endless digits": (train_with("mass", value=10**400), "mass: inf is not a number"),
    "negative": (train_with("mass", value=-200), "mass_t: must be greater than 0"),
}


@pytest.mark.parametrize(("files", "message"), BAD.values(), ids=BAD)
def test_a_bad_file_is_refused_and_nothing_is_written(imported, tmp_path, files, message):
    with pytest.raises(BadInput, match=message):
        imported(**files)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["track.json", "train.json"]
