"""`load_flow`, against circuits worked by hand."""

import math

import pandas
import pytest

from metropace.studies import BadInput, TrainLoad, load_flow, load_site

# One track of 0.02 Ω/km, fed at each end by 1500 V behind 0.01 Ω.
FILES = {
    "site.toml": """format = 1
name = "Two ends"
[train]
mass_t = 200
length_m = 100
top_speed_km_h = 80
traction_kn = 250
braking_m_s2 = 1
resistance_kn = 3
[power]
cutback_start_v = 1700
cutback_end_v = 1800
""",
    "tracks.csv": "track,start_m,end_m,resistance_ohm_km\n1,0,4000,0.02\n",
    "stops.csv": "stop,position_m,dwell_s,min_dwell_s\nA,0,20,15\nB,4000,20,15\n",
    "legs.csv": "from_stop,to_stop,track\nA,B,1\n",
    "substations.csv": """substation,position_m,no_load_v,resistance_ohm
West,0,1500,0.01
East,4000,1500,0.01
""",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return load_site(folder)


def voltage_v(ohm, power_w):
    """Solve V (1500 − V) / R = P for its upper root."""
    return (1500 + math.sqrt(1500**2 - 4 * ohm * power_w)) / 2


def test_a_train_between_two_substations(site):
    # At 1 km it sees 0.03 Ω to the west and 0.07 Ω to the east: 0.021 Ω in parallel, shared 7 to 3.
    volts = voltage_v(0.021, 3e6)
    amperes = 3e6 / volts
    flow = load_flow(site, [TrainLoad(track="1", position_m=1000, power_kw=3000)])
    (train,), (west, east) = flow.trains, flow.substations
    assert (train.voltage_v, train.current_a, train.power_kw) == pytest.approx((volts, amperes, 3000))
    assert (west.substation, east.substation) == ("West", "East")
    assert (west.current_a, east.current_a) == pytest.approx((0.7 * amperes, 0.3 * amperes))
    assert west.voltage_v == pytest.approx(1500 - 0.01 * 0.7 * amperes)
    assert west.power_kw == pytest.approx(1.5 * 0.7 * amperes)
    assert (flow.rectifier_kw, flow.loss_kw) == pytest.approx((1.5 * amperes, 0.021 * amperes**2 / 1e3))


def test_a_substation_out_of_service(site):
    flow = load_flow(site, [("1", 1000, 3000)], out_of_service="West")
    assert flow.trains[0].voltage_v == pytest.approx(voltage_v(0.07, 3e6))
    assert flow.substations[0].current_a == 0


def test_braking_power_that_nobody_takes_is_burnt(site):
    # The neighbour takes a quarter of it, so the voltage rises three quarters of the way up the cut-back.
    flow = load_flow(site, [("1", 1000, -2000), ("1", 1000, 500)])
    braking = flow.trains[0]
    assert (braking.asked_kw, braking.power_kw) == pytest.approx((-2000, -500), abs=0.1)
    assert (braking.voltage_v, braking.current_a) == pytest.approx((1775, -500e3 / 1775), abs=0.1)
    assert (flow.rheostat_kw, flow.rectifier_kw) == pytest.approx((1500, 0), abs=0.1)


def test_a_changed_setting_reaches_the_load_flow(site):
    limited = site.with_settings(power={"current_limit_start_v": 1200, "current_limit_end_v": 1000})
    # P (V − 1000) / 200 = V (1500 − V) / 0.021, which for 50 MW is V² + 3750 V − 5,250,000 = 0.
    volts = (-3750 + math.sqrt(3750**2 + 4 * 5.25e6)) / 2
    flow = load_flow(limited, [("1", 1000, 50_000)])
    assert flow.trains[0].voltage_v == pytest.approx(volts)
    assert flow.curtailed_kw == pytest.approx(50_000 * (1200 - volts) / 200)


def test_trains_come_from_pandas_and_go_back(site):
    table = pandas.DataFrame({"track": [1, 1], "position_m": [3000, 500], "power_kw": [900.0, 2000]})
    flow = load_flow(site, table)
    assert flow == load_flow(site, [("1", 3000, 900), {"track": "1", "position_m": 500, "power_kw": 2000}])
    assert pandas.DataFrame(flow.trains).position_m.tolist() == [3000, 500]
    drawn_a = sum(train.current_a for train in flow.trains)
    assert pandas.DataFrame(flow.substations).current_a.sum() == pytest.approx(drawn_a)


def test_no_train_leaves_the_no_load_voltage(site):
    assert [each.voltage_v for each in load_flow(site, []).substations] == pytest.approx([1500, 1500])


@pytest.mark.parametrize(
    ("trains", "options", "words"),
    [
        ([("1", 0, 1), ("2", 0, 1)], {}, "`trains[1]`: unknown track '2'; choose from 1"),
        ([("1", 9000, 1)], {}, "`trains[0]`: 9000 m is off track 1"),
        ([("1", 0, math.nan)], {}, "`trains[0].power_kw`: must be a number, not nan"),
        ([("1", 0)], {}, "`trains[0]`: must be a train's track, position_m and power_kw"),
        ([{"track": "1", "position_m": 0, "power_w": 1}], {}, "`trains[0]`: must be a train's"),
        (
            [],
            {"out_of_service": ["Wets"]},
            "`out_of_service`: unknown substation 'Wets'; did you mean 'West'?",
        ),
        ([("1", 1000, 30_000)], {}, "the voltage collapses at 1000 m"),  # the most is 1500² / 4R = 26.8 MW
        ([("1", 1000, 1)], {"out_of_service": ("West", "East")}, "no substation in service feeds the train"),
    ],
)
def test_what_cannot_be_solved_is_refused(site, trains, options, words):
    with pytest.raises(BadInput) as refusal:
        load_flow(site, trains, **options)
    assert words in str(refusal.value)


def test_a_site_without_substations_has_no_load_flow():
    with pytest.raises(BadInput, match=r"a load flow needs substations\.csv"):
        load_flow("cp-regional", [])
