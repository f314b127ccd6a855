"""What a site declares of its ATS, and the slips that can be made in that."""

import pytest

from metropace.config.site import load_site
from metropace.railway.ats import AtsTerms, Levers
from metropace.railway.blocks import Block
from metropace.railway.timetable import clock_text
from metropace.studies.bench.site_copies import add_settings, copy_site, drop_table
from support.cli import metropace

BLOCKS = "block,track,start_m,end_m\nT1,1,2050,9000\nT2,1,9000,15447\nT3,2,2050,15447\n"


def line4_with(folder, ats="", blocks=None):
    copy_site("sao-paulo-line4", folder / "site")
    drop_table(folder / "site", "ats")
    if ats:
        add_settings(folder / "site", f"[ats]\n{ats}")
    if blocks:
        (folder / "site/blocks.csv").write_text(blocks)
    return folder / "site"


def test_a_site_that_declares_nothing_has_an_ats_that_gives_and_takes_all(line4):
    assert line4.railway.ats == AtsTerms()
    assert line4.railway.stale_s == 5


def test_a_declaration_needs_no_link_and_check_says_it_back(tmp_path):
    folder = line4_with(tmp_path, 'period_s = 5\nblock_m = 300\ngives = ["ready"]\ntakes = ["departure"]')
    site = load_site(folder)
    terms = site.railway.ats
    assert (site.ats, site.railway.stale_s, terms.takes) == (None, 13, Levers(level=False))
    assert terms.blocks.at("2", 2350) == Block("2-2", "2", 2350, 2650)
    assert terms.blocks.at("1", 15_447) == Block("1-45", "1", 15_250, 15_447)
    assert terms.blocks.at("1", 2049) is None
    assert (
        "the ATS reports every 5 s; gives positions by 90 blocks of about 300 m; gives no speed; "
        "gives no timetable, so trains are regulated by headway; takes no levels"
    ) in metropace("check", folder).out


def test_a_study_says_which_ats_it_is_for(tmp_path):
    folder = line4_with(tmp_path, "gives = []")
    flags = ["--controller", "conventional,rt", "--trains", 4, "--warm-up", 0, "--duration", 10, "--jobs", 1]
    text = " ".join(metropace("simulate", folder, *flags).out.split())
    assert "The ATS: it gives no speed; it does not say when a train is ready; it gives no timetable" in text
    assert "its own regulation (conventional) sees the exact places and the timetable" in text


@pytest.mark.parametrize(
    ("ats", "blocks", "message"),
    [
        ("period_s = 0", None, "ats.period_s: must be greater than or equal to 1"),
        ('gives = ["speeds"]', None, "must be 'speed', 'ready' or 'timetable', not 'speeds'"),
        ('takes = ["dwell"]', None, "must be 'departure' or 'level', not 'dwell'"),
        ("perod_s = 5", None, "ats.perod_s: unknown key 'perod_s'; did you mean 'period_s'?"),
        ("block_m = 300", BLOCKS, "ats.block_m: give either this key or blocks.csv, not both"),
        ("", BLOCKS.replace("T2,1", "T1,1"), "blocks.csv:3: block: repeats line 2"),
        ("", BLOCKS.replace("T3,2", "T3,3"), "blocks.csv:4: track: unknown track '3'"),
        ("", BLOCKS.replace("2050,9000", "9000,2050"), "blocks.csv:2: end_m: must be greater than start_m"),
        ("", BLOCKS.replace("1,9000", "1,8990"), "blocks.csv:3: start_m: overlaps block 'T1' of line 2"),
        ("", BLOCKS + "T4,2,20000,20100\n", "blocks.csv:5: start_m: is off track 2, which runs from 2050"),
    ],
)
def test_a_slip_is_reported_with_its_place_and_cause(tmp_path, ats, blocks, message):
    result = metropace("check", line4_with(tmp_path, ats, blocks))
    assert result.status != 0
    assert message in result.err


def test_a_stop_in_no_block_is_warned_of(tmp_path):
    site = load_site(line4_with(tmp_path, blocks=BLOCKS.replace("2050,9000", "2050,8900")))
    (warning,) = site.warnings
    assert "no block holds 8932 m of track 1, so no train can be seen at 'Fradique Coutinho 1'" in warning


@pytest.mark.parametrize(("margin_percent", "is_warned_of"), [(None, False), (4, True), (20, False)])
def test_usual_times_that_are_not_the_listed_timetables_are_warned_of(
    tmp_path, line4, margin_percent, is_warned_of
):
    folder = line4_with(
        tmp_path, "gives = []" + (f"\nmargin_percent = {margin_percent}" if margin_percent else "")
    )
    drop_table(folder, "service")
    rows = ["trip,train,stop,arrival,departure"]
    trip = line4.with_settings(service={"margin_percent": 20}).timetable.trips[1]
    for call in trip.calls:
        rows.append(f"{trip.id},01,{call.stop},{clock_text(call.arrival_s)},{clock_text(call.departure_s)}")
    (folder / "timetable.csv").write_text("\n".join(rows), encoding="utf-8")
    site = load_site(folder)
    # A replay must be able to work out the same usual times.
    assert ("timetable.csv" in site.railway_files) is (margin_percent is None)
    warnings = " ".join(site.warnings)
    assert ("of the time that timetable.csv gives them" in warnings) is is_warned_of


def test_a_line_that_is_regulated_by_headway_needs_no_timetable_of_its_own(tmp_path):
    folder = line4_with(tmp_path, "gives = []")
    drop_table(folder, "service")
    drop_table(folder, "limits")
    site = load_site(folder)
    assert site.warnings == ()
    assert not site.railway.settings.limits.keeps_public_times
