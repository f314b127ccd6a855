"""Every number of a site has a range, and a slip is refused where it stands."""

import typing

import pytest
from pydantic import BaseModel

from metropace.config import schema
from metropace.config.files.site_files import TABLES
from metropace.config.files.text import clock_seconds
from metropace.config.readers.demand import DemandRow
from metropace.config.readers.folder import Folder
from metropace.config.readers.restrictions import RestrictionRow
from metropace.config.site import load_site
from metropace.studies.bench.site_copies import copy_site, edit
from support.cli import metropace, result_of
from support.sites import SAMPLE

ENDS = ("ge", "gt", "le", "lt")


def bounds_of(annotation, constraints):
    """Yield the two ends of each number in this type, with None for an end that is open."""
    constraints = [inner for each in constraints for inner in getattr(each, "metadata", [each])]
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        yield from bounds_of(arguments[0], [*constraints, *arguments[1:]])
    elif annotation not in (int, float):
        for argument in arguments:
            yield from bounds_of(argument, constraints)
    elif not any(getattr(each, "func", None) is clock_seconds for each in constraints):
        ends = {end: getattr(each, end) for each in constraints for end in ENDS if hasattr(each, end)}
        yield ends.get("ge", ends.get("gt")), ends.get("le", ends.get("lt"))


@pytest.fixture(scope="module")
def models():
    """Find them by watching a site being read, so that a new table cannot be forgotten here."""
    found: dict[str, type[BaseModel]] = {"[ats] realtime": schema.RealtimeAts, "restrictions": RestrictionRow}
    section, table = Folder.section, Folder.table

    def watch_section(folder, name, model, required=False):
        found[f"[{name}]"] = model
        return section(folder, name, model, required)

    def watch_table(folder, name, model, required=False):
        found[f"{name}.csv"] = model
        return table(folder, name, model, required)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Folder, "section", watch_section)
        patch.setattr(Folder, "table", watch_table)
        load_site(SAMPLE)
    return found


@pytest.fixture(scope="module")
def ranges(models):
    found = {
        (place, name): ends
        for place, model in models.items()
        for name, field in model.model_fields.items()
        for ends in bounds_of(field.annotation, field.metadata)
    }
    assert models["demand.csv"] is DemandRow
    found["demand.csv", "passengers"] = (0, 10_000_000)  # its reader checks it
    return found


def test_every_number_has_two_ends(ranges):
    assert {("[train]", "length_m"), ("stops.csv", "dwell_s"), ("[cunha]", "signalling_s")} < set(ranges)
    assert [field for field, ends in ranges.items() if None in ends] == []


def test_outputs_keep_clear_of_every_table_that_is_read(models):
    read = {place.removesuffix(".csv"): model for place, model in models.items() if place.endswith(".csv")}
    assert read == TABLES


@pytest.fixture
def site(tmp_path):
    return copy_site("sao-paulo-line4", tmp_path / "site")


def line_of(path, text):
    return path.read_text(encoding="utf-8").partition(text)[0].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("top_speed_km_h = 80", "top_speed_km_h = 0.001", "must be greater than or equal to 1"),
        ("length_m = 129", "length_m = 129000", "must be less than or equal to 5000"),
        ("length_m = 129", "length_m = 4000", "is longer than every leg, and 19 trains of 4,000 m have no"),
        ("braking_m_s2 = 0.98", "braking_m_s2 = 1e-9", "must be greater than or equal to 0.01"),
        ("auxiliary_kw = 663.6", "auxiliary_kw = 663600", "must be less than or equal to 20000"),
        ("cutback_start_v = 1750", "cutback_start_v = 1.75", "must be greater than or equal to 10"),
        ("price_per_kwh = 0.5", "price_per_kwh = 1e308", "must be less than or equal to 1000000000"),
        ("length_m = 129", "length_m = true", "must be a number, not true"),
        ("trains = 19", "trains = true", "must be a number, not true"),
        ("max_hold_s = 120", "max_hold_s = false", "must be a number, not false"),
        ("margins_percent = [0, 2,", "margins_percent = [0, true,", "must be a number, not true"),
        ("traction_kw = 3472", 'traction_kw = "3.472"', "must be a number, not the text '3.472'"),
    ],
)
def test_a_slip_in_the_settings_is_refused_at_its_line(site, old, new, message):
    edit(site / "site.toml", old, new)
    status, _, errors = metropace("check", site)
    (error,) = errors.splitlines()
    assert status == 2
    assert error.startswith(f"{site}/site.toml:{line_of(site / 'site.toml', new)}: ")
    assert f".{old.split()[0]}: {message}" in error


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("stops.csv", "500,60,25", "500,1e12,25", "3: dwell_s: must be less than or equal to 86400"),
        ("stops.csv", "500,60,25", "500,true,25", "3: dwell_s: must be a valid number"),
        ("timetable.csv", "24:01:40,24:02:40", "240:01:40,240:02:40", "43: arrival: is more than 72 hours"),
        ("timetable.csv", "24:01:40,24:02:40", "24:01:40,240:02:40", "43: departure: is more than 72 hours"),
    ],
)
def test_a_slip_in_a_table_is_refused_at_its_line(tmp_path, file, old, new, message):
    site = copy_site(SAMPLE, tmp_path / "site")
    edit(site / file, old, new)
    status, _, errors = metropace("simulate", site)
    assert status == 2
    assert errors.startswith(f"{site}/{file}:{message}")


def shuttle(folder, length_m=1000, dwell_s=20, speed_km_h=80, trains=1):
    folder.mkdir()
    (folder / "tracks.csv").write_text(f"track,start_m,end_m\n1,0,{length_m}\n2,0,{length_m}\n")
    stops = f"A,0,{dwell_s},0\nB,{length_m},{dwell_s},0\n"
    (folder / "stops.csv").write_text(f"stop,position_m,dwell_s,min_dwell_s\n{stops}")
    (folder / "legs.csv").write_text("from_stop,to_stop,track\nA,B,1\nB,A,2\n")
    (folder / "routes.csv").write_text("route,stop\nout,A\nout,B\nback,B\nback,A\n")
    (folder / "site.toml").write_text(
        f'format = 1\nname = "Shuttle"\n[service]\nroutes = ["out", "back"]\ntrains = {trains}\n'
        f'start = "0:00"\nend = "48:00"\n[train]\nmass_t = 100\nlength_m = 0\ntop_speed_km_h = {speed_km_h}\n'
        "braking_m_s2 = 1\ntraction_kn = 100\nresistance_kn = 1\n"
    )
    return folder


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ({"length_m": 100_000, "speed_km_h": 1}, "legs.csv:2: to_stop: A → B: its 100,000 m take 100."),
        ({"dwell_s": 86_400}, "site.toml:4: service.routes: one cycle takes 48.0 hours"),
        (
            {"length_m": 10, "dwell_s": 0, "trains": 1000},
            "site.toml:5: service.trains: 1000 trains on a cycle",
        ),
    ],
)
def test_numbers_that_are_each_in_range_can_be_refused_together(tmp_path, numbers, message):
    status, _, errors = metropace("check", shuttle(tmp_path / "site", **numbers))
    assert status == 2
    assert message in errors


def test_a_flag_cannot_ask_for_a_timetable_too_large_to_hold(tmp_path):
    site = shuttle(tmp_path / "site", length_m=10, dwell_s=0)
    status, _, errors = metropace("plan", "dwells", site, "--trains", 1000)
    assert status == 2
    assert "the limit is 3,000,000" in errors


def test_a_train_that_is_ten_times_too_long_is_warned_of(site):
    edit(site / "site.toml", "length_m = 129", "length_m = 1290")
    (warning,) = result_of("check", site)["warnings"]
    assert "train.length_m: is longer than" in warning


def test_a_number_in_quotes_still_opens_with_a_warning(site):
    edit(site / "site.toml", "length_m = 129", 'length_m = "129"')
    (warning,) = result_of("check", site)["warnings"]
    assert warning.endswith("train.length_m: '129' is text, and was read as a number; drop the quotes")
    assert load_site(site).railway.stock.length_m == 129


@pytest.mark.parametrize(
    ("limit", "warning"),
    [
        # 19 trains of 663.6 kW draw 12,608 kW, which is 1,801 kW for each of 7 substations.
        ("line_limit_kw = 25", "full.line_limit_kw: 25 kW is below the 12,608 kW that 19 trains draw"),
        ("substation_limits_kw = { Luz = 4 }", "kW that 19 trains draw from it while they stand"),
        ("line_limit_kw = 13000\nsubstation_limits_kw = { Luz = 1900 }", None),
    ],
)
def test_a_power_limit_below_the_standing_trains_opens_with_a_warning(site, limit, warning):
    edit(site / "site.toml", "[rates]", f"[full]\n{limit}\n\n[rates]")
    warnings = result_of("check", site)["warnings"]
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_a_power_limit_on_a_line_with_no_substations_is_warned_of(tmp_path):
    site = shuttle(tmp_path / "site")
    edit(site / "site.toml", "[train]", "[full]\nline_limit_kw = 5000\n[train]")
    assert any("binds only what the trains ask for" in each for each in result_of("check", site)["warnings"])
