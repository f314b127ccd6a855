"""TOML as metropace writes it, read back by the standard library."""

import tomllib

import pytest

from metropace.config.exchange.planned_site import write_planned_site
from metropace.config.files.writing import without_table, write_toml
from metropace.config.site import load_site
from metropace.studies.bench.site_copies import copy_site, edit


def test_a_document_reads_back_as_it_was_given_less_its_nones(tmp_path):
    name = 'São "Paulo"\n[ats]\\\x7f\x1b'
    train = {"mass_t": 1e-7, "ready": True, "assumed": ["a", "b"]}
    document = {"train": train | {"length_m": None}, "name": name, "limits": {"Vila Sônia": 5}, "zone": None}
    write_toml(tmp_path / "site.toml", document)
    written = tomllib.loads((tmp_path / "site.toml").read_text("utf-8"))
    assert written == {"name": name, "train": train, "limits": {"Vila Sônia": 5}}


@pytest.mark.parametrize(
    "service",
    [
        "[service]\ntrains = 3 # for now\n",
        '[ "service" ] # quoted\n# How many.\ntrains = 3\n',
        'service = { trains = 3, start = "06:00" }\n',
        'service.trains = 3\nservice.start = "06:00"\n',
        '[service]\nroutes = ["""\n[North]""", "South"]\n\n',
    ],
)
def test_a_table_goes_however_it_is_spelt_and_the_rest_stays_to_the_letter(service):
    before = "# Our line.\nname = 'A'   # short\n\n"
    after = "# Agreed with the vendor.\n[levels]\nmargins_percent = [ 0,\n  2 ] # two\n"
    assert without_table(before + service + after, "service") == before + after


def test_text_that_only_looks_like_the_table_stays():
    text = 'name = """\n[service]\n"""\n[levels]\nservice = 1\n'
    assert without_table(text, "service") == text


def test_a_planned_site_keeps_the_comment_on_the_table_after_its_service(tmp_path):
    folder = copy_site("sao-paulo-line4", tmp_path / "site")
    edit(folder / "site.toml", 'end = "25:00"', 'end = "05:10"')
    edit(folder / "site.toml", "[levels]", "# Agreed with the vendor.\n[levels]")
    site = load_site(folder)
    write_planned_site(site, site.timetable, tmp_path / "plan/site")
    assert "# Agreed with the vendor.\n[levels]" in (tmp_path / "plan/site/site.toml").read_text("utf-8")
    planned = load_site(tmp_path / "plan/site")
    assert planned.service is None
    assert len(planned.timetable.trips) == len(site.timetable.trips)
