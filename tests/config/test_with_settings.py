"""A site changed in Python is the site that an edited site.toml would give."""

import pickle
import shutil
import tomllib

import numpy as np
import pytest

from metropace.config.problems import BadInput
from metropace.config.site import load_site
from metropace.railway.settings.regulation import Aim
from metropace.studies.bench.site_copies import copy_site, edit
from support.sites import SAMPLE


@pytest.mark.parametrize(
    ("tables", "old", "new"),
    [
        ({"train": {"mass_t": 450}}, "mass_t = 382.16", "mass_t = 450"),
        ({"power": {"cutback_end_v": 1850}}, "cutback_end_v = 1800", "cutback_end_v = 1850"),
        ({"service": {"start": "06:30"}}, 'start = "05:00"', 'start = "06:30"'),
        ({"levels": {"margins_percent": range(0, 9, 4)}}, "[0, 2, 4, 8, 13]", "[0, 4, 8]"),
        ({"levels": {"margins_percent": np.array([0, 5.5])}}, "[0, 2, 4, 8, 13]", "[0, 5.5]"),
        ({"service": {"trains": np.int64(7)}}, "trains = 19", "trains = 7"),
        ({"full": {"aim": Aim.HEADWAY}}, "[rates]", '[full]\naim = "headway"\n[rates]'),
        ({"power": {"min_voltage_v": None}}, "min_voltage_v = 1000", ""),
        ({"name": "Other"}, '"São Paulo Line 4"', '"Other"'),
    ],
)
def test_a_change_gives_what_the_edited_file_gives(line4, tmp_path, tables, old, new):
    folder = copy_site(line4.path, tmp_path / "site")
    edit(folder / "site.toml", old, new)
    edited, changed = load_site(folder), line4.with_settings(**tables)

    def parts(site):
        railway = site.railway
        physics = (railway.stock, railway.network, railway.level_times_s)
        return site.name, site.service, site.start_s, railway.settings, physics

    assert parts(changed) == parts(edited) != parts(line4)
    written = changed.railway_files["site.toml"].decode()
    assert tomllib.loads(written) == tomllib.loads((folder / "site.toml").read_text("utf-8"))


def test_a_heavier_train_gets_a_slower_timetable_and_the_first_site_stays(line4):
    before = line4.timetable.trips[0]
    after = line4.with_settings(train={"mass_t": 600}).timetable.trips[0]

    def took_s(trip):
        return trip.calls[-1].arrival_s - trip.calls[0].departure_s

    assert took_s(after) > took_s(before) + 20
    assert line4.railway.stock.mass_kg == 382_160


def test_changes_add_up_and_cross_to_another_process(line4):
    keys = {"mass_t": 400}
    first = line4.with_settings(train=keys)
    keys["mass_t"] = 1
    second = pickle.loads(pickle.dumps(first)).with_settings(train={"auxiliary_kw": 100})
    assert (second.railway.stock.mass_kg, second.railway.stock.auxiliary_w) == (400_000, 100_000)
    assert first.railway.stock.auxiliary_w == 663_600


def test_a_change_needs_the_files_no_more(tmp_path):
    site = load_site(copy_site(SAMPLE, tmp_path / "site"))
    shutil.rmtree(tmp_path / "site")
    changed = site.with_settings(limits={"max_hold_s": 45})
    assert changed.railway.settings.limits.max_hold_s == 45
    assert changed.timetable.trips == site.timetable.trips
    assert changed.railway.network == site.railway.network


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"trains": {"mass_t": 1}}, "trains: unknown table 'trains'; did you mean 'train'?"),
        ({"train": {"mas_t": 1}}, "train.mas_t: unknown key 'mas_t'; did you mean 'mass_t'?"),
        ({"train": {"mass_t": 382_160}}, "train.mass_t: must be less than or equal to 20000"),
        ({"train": {"mass_t": True}}, "train.mass_t: must be a number, not true"),
        ({"train": {"mass_t": None}}, "train.mass_t: must be a valid number"),
        ({"train": {"mass_t": np.nan}}, "train.mass_t: must be a finite number"),
        ({"train": {"mass_t": object()}}, "train.mass_t: must be a number, text, a list or a dictionary"),
        ({"train": 400}, "train: must be a table"),
        ({"mass_t": 400}, "mass_t: is not a table; give a key inside its table"),
        ({"stops": {"dwell_s": 20}}, "stops: is the file stops.csv"),
        ({"actrem": {"min_dwell_s": 99}}, "actrem: must hold min_dwell_s ≤ max_dwell_s"),
        ({"full": {"substation_limits_kw": {"Lus": 900}}}, "full.substation_limits_kw: unknown substation"),
        ({"standby": {"security": "none"}}, "standby.endpoints: a value is required"),
        ({"train": {"traction_kn": 1}}, "train: cannot run"),
    ],
)
def test_a_wrong_change_is_refused_by_its_name(line4, tables, message):
    with pytest.raises(BadInput) as refusal:
        line4.with_settings(**tables)
    assert str(refusal.value).startswith(f"with_settings: {message}")


def test_a_change_that_contradicts_a_table_names_its_row(line4):
    with pytest.raises(
        BadInput, match=r"substations\.csv:2: no_load_v: must be below power\.cutback_start_v"
    ):
        line4.with_settings(power={"cutback_start_v": 1200})
