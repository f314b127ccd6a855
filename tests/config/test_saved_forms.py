"""Files as spreadsheets and editors save them."""

import csv
import io
import re
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metropace.config import columns
from metropace.config.files.tables import Number, Row, read_table
from metropace.config.files.writing import write_table
from metropace.config.problems import BadInput, Problems
from metropace.config.site import load_site
from metropace.studies.bench.site_copies import copy_site, edit
from support.sites import SAMPLE


def rewritten(text, change=lambda row: row, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(map(change, csv.reader(io.StringIO(text))))
    return out.getvalue()


def decimal_commas(row):
    return [re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row]


ANY_FILE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "separate accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
}
TABLES = {
    "semicolons and decimal commas": lambda text: rewritten(text, decimal_commas, delimiter=";"),
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "all quoted": lambda text: rewritten(text, quoting=csv.QUOTE_ALL),
    "columns reversed": lambda text: rewritten(text, lambda row: row[::-1]),
    "padded cells": lambda text: rewritten(text, lambda row: [f" {cell} " for cell in [*row, ""]]),
    "title and empty rows": lambda text: f"sep=,\nExported 2024\n\n{text},,\n\n",
    "header in words": lambda text: re.sub(
        r".*", lambda top: top[0].replace("_", " ").title(), text, count=1
    ),
}


@pytest.fixture
def site(tmp_path):
    return copy_site(SAMPLE, tmp_path / "site")


def content(folder):
    site = load_site(folder)
    railway = site.railway
    return site.name, railway.line, railway.stock, railway.network, site.timetable, site.links


def save_again(paths, form):
    for path in list(paths):
        path.write_bytes(form(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize("form", ANY_FILE)
def test_the_encoding_makes_no_difference(site, form):
    save_again(site.glob("*.*"), ANY_FILE[form])
    assert content(site) == content(SAMPLE)


@pytest.mark.parametrize("form", TABLES)
def test_the_layout_of_a_table_makes_no_difference(site, form):
    save_again(site.glob("*.csv"), lambda text: TABLES[form](text).encode())
    assert content(site) == content(SAMPLE)


def test_the_case_of_a_files_name_makes_no_difference(site):
    for path in list(site.glob("*.*")):
        path.rename(path.with_name(path.name.upper()))
    assert content(site) == content(SAMPLE)
    assert load_site(site).warnings == ()


def test_a_code_page_is_not_guessed_silently(site):
    save_again([site / "legs.csv"], lambda text: text.encode("cp1252"))
    assert content(site) == content(SAMPLE)
    (warning,) = load_site(site).warnings
    assert "legs.csv:2: not UTF-8, so read as Windows-1252" in warning


def test_two_encodings_in_one_file_are_refused(site):
    save_again([site / "stops.csv"], lambda text: text.encode().replace("á".encode(), b"\xe1"))
    with pytest.raises(BadInput, match=r"stops\.csv:2: this line is not UTF-8") as failure:
        load_site(site)
    assert len(failure.value.problems) == 1


@given(st.text("=+-@'\",;aç", min_size=1))
def test_a_name_that_we_write_is_no_formula_and_reads_back_the_same(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "routes.csv"
    write_table(path, ("route", "stop"), [(name, "Luz")])
    _, (cell, _) = csv.reader(io.StringIO(path.read_text(encoding="utf-8")))
    assert not any(part.startswith(tuple("=+-@")) for part in cell.split(";"))
    ((_, row),) = read_table(path, columns.RouteRow, Problems())
    assert row.route == name


class Place(Row):
    name: str
    latitude: Number
    berths: int = 1


def test_three_decimals_that_we_write_read_back_whatever_the_names(tmp_path):
    path, problems = tmp_path / "places.csv", Problems()
    write_table(path, ("name", "latitude"), [("1,5", -23.545), ("Miyapur", 17.496), ("Luz", "-23.536")])
    assert [row.latitude for _, row in read_table(path, Place, problems)] == [-23.545, 17.496, -23.536]


@pytest.mark.parametrize(
    ("rows", "field"),
    [("Luz;2.356", "latitude"), ("1.5;2.356", "latitude"), ("Luz;0.5;2.000", "berths")],
)
def test_a_point_that_may_mark_thousands_is_not_guessed(tmp_path, rows, field):
    path, problems = tmp_path / "places.csv", Problems()
    path.write_text(f"name;latitude;berths\n{rows}\n")
    assert not read_table(path, Place, problems).rows
    (error,) = problems.errors
    assert re.match(rf".*places.csv:2: {field}: '2\.\d+' could be 2\d+ or a fraction", str(error))


@pytest.mark.parametrize(
    ("typed", "hint"),
    [("a = 2,5", "decimal point"), ("a = 6:05", "time in quotes"), ("a = “b”", "straight quotes")],
)
def test_a_spreadsheets_habit_in_toml_gets_a_hint(site, typed, hint):
    edit(site / "site.toml", "[train]", f"[train]\n{typed}")
    with pytest.raises(BadInput, match=rf"site\.toml:\d+: not valid TOML: .*{hint}"):
        load_site(site)
