"""The reference of settings is written from the models, leaves none out, and is not stale."""

import runpy
from types import SimpleNamespace

import pytest

from metropace.config import columns
from metropace.config.ats_tables import AtsDeclaration
from metropace.config.files.tables import Row
from metropace.railway.settings.regulation import Section
from support.manual import ROOT

generator = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/generate/settings.py")))
LISTED = {model for part in generator.PARTS for model in part.tables.values()}


def descendants(base):
    for child in base.__subclasses__():
        if child.__module__.startswith("metropace."):
            yield child
            yield from descendants(child)


def test_the_page_is_not_stale():
    assert generator.PAGE.read_text(encoding="utf-8") == generator.page(), "run: make docs"


def test_every_table_is_on_the_page():
    tables = {*descendants(Section), *descendants(Row)} - {columns.StepRow, AtsDeclaration}  # only bases
    assert tables == LISTED, "add the table to PARTS in docs/generate/settings.py, and run: make docs"


def test_every_table_and_field_is_described():
    bare = [model.__name__ for model in LISTED if not model.__doc__]
    for model in LISTED:
        fields = model.model_fields.items()
        bare += [f"{model.__name__}.{name}" for name, field in fields if not field.description]
    assert bare == [], "give each class a docstring and each Field a description, and run: make docs"


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("[train]", "`mass_t` | t | required | over 0 to 20,000"),
        ("[train]", "`traction_kw` | kW | none | 1 to 1e7"),
        ("[train]", "`resistance_kn_per_km_h2` | kN/(km/h)² | 0 | 0 to 10"),
        ("[service]", "`start` | time | required | "),
        ("[levels]", "`margins_percent` | list: % | `[0, 2, 4, 8, 13]` | 0 to 500"),
        ("[regulation]", "`max_contraction` | number | 0.9 | 0 to under 1"),
        ("[full]", "`aim` | one of | `timetable` | `timetable`, `headway`"),
        ("[full]", "`substation_limits_kw` | kW, by name | none | over 0 to 1e7"),
        ("[standby]", "`lease_s` | whole s | 2 | 2 to 60"),
        ("gradients.csv", "`start_m` | m | required | -1e7 to 1e7"),
        ("substations.csv", "`inverter_ohm` | Ω | none | 1e-9 to 100"),
        ("substations.csv", "`in_service` | true or false | `true` | "),
        ("timetable.csv", "`gtfs_sequence` | whole number | none | 0 to 4,294,967,295"),
        ('kind = "door-hold"', "`hold_s` | s | required | over 0 to 1e6"),
    ],
)
def test_a_row_gives_the_unit_the_default_and_the_range(heading, row):
    table = generator.page().partition(f"\n### {heading}\n")[2].partition("\n#")[0]
    assert f"\n| {row} | " in table


def test_a_type_that_the_page_has_no_words_for_is_refused():
    with pytest.raises(TypeError, match=r"phase: settings\.py has no words for the type"):
        generator.values_of("phase", complex)
