"""Tables saved as .xlsx."""

import csv
import datetime
import re
import zipfile

import openpyxl
import pytest

from metropace.cli.sites import init
from metropace.config import columns
from metropace.config.files.tables import read_table
from metropace.config.problems import BadInput, Problems
from metropace.config.site import load_site
from metropace.studies.bench.site_copies import copy_site
from support.sites import SAMPLE

STOPS = ["Stop", "Position m", "dwell_s", "min_dwell_s"]
CALLS = ["trip", "train", "stop", "arrival", "departure"]


def save(path, *rows, merge=(), sheets=()):
    """A cell given as a pair has a number format."""
    book = openpyxl.Workbook()
    for line, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            value, number_format = cell if isinstance(cell, tuple) else (cell, None)
            made = book.active.cell(line, column, value)
            made.number_format = number_format or made.number_format
    for cells in merge:
        book.active.merge_cells(cells)
    for title, others in sheets:
        sheet = book.create_sheet(title, 0)
        for row in others:
            sheet.append(row)
    book.save(path)
    return path


def rewrite(path, pattern, new):
    """In the workbook's XML, for what openpyxl cannot write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(pattern, content) for content in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(pattern, new, content))


def rows_of(path, model=columns.StopRow):
    problems = Problems()
    table = read_table(path.with_suffix(".csv"), model, problems, required=True)
    problems.raise_errors()
    return [row for _, row in table]


def refusal(path, model=columns.StopRow):
    with pytest.raises(BadInput) as failure:
        rows_of(path, model)
    return str(failure.value)


def typed(cell):
    if time := re.fullmatch(r"(\d+):(\d\d):([\d.]+)", cell):
        return datetime.timedelta(hours=int(time[1]), minutes=int(time[2]), seconds=float(time[3]))
    if re.fullmatch(r"0\d", cell):
        return int(cell), "00"
    return float(cell) if re.fullmatch(r"-?\d+(\.\d+)?", cell) else cell or None


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stops.xlsx"


@pytest.fixture
def site(tmp_path):
    site = copy_site(SAMPLE, tmp_path / "site")
    for table in list(site.glob("*.csv")):
        rows = [list(map(typed, row)) for row in csv.reader(table.read_text(encoding="utf-8").splitlines())]
        save(table.with_suffix(".xlsx"), ["Linha 4"], [], *rows, merge=["A1:F1"])
        table.unlink()
    return site


def railway_of(site):
    return site.railway.line, site.railway.stock, site.railway.network, site.links


def test_a_site_of_workbooks_and_its_copies_equal_the_site_of_csv_files(site, tmp_path):
    expected, loaded = load_site(SAMPLE), load_site(site)
    assert (railway_of(loaded), loaded.timetable) == (railway_of(expected), expected.timetable)
    assert loaded.warnings == ()

    (site / "~$stops.xlsx").write_bytes(b"lock")
    init(tmp_path / "copy", str(site))
    assert not (tmp_path / "copy/~$stops.xlsx").exists()
    assert load_site(tmp_path / "copy").timetable == expected.timetable

    (stored := tmp_path / "stored").mkdir()
    for name, content in loaded.railway_files.items():
        (stored / name).write_bytes(content)
    assert railway_of(load_site(stored)) == railway_of(expected)


def test_a_fault_between_tables_names_its_cell(site):
    save(site / "routes.xlsx", ["route", "stop"], [], ["A", "Nowhere"])
    with pytest.raises(BadInput, match=r"routes\.xlsx:3: stop \(cell B3\): unknown stop 'Nowhere'"):
        load_site(site)


@pytest.mark.parametrize(
    ("cell", "name"),
    [(1, "1"), (1.0, "1"), ((1, "00"), "01"), ((1, "0.0"), "1.0"), (2.356, "2.356"), ("01", "01")],
    ids=str,
)
def test_a_name_reads_as_the_sheet_shows_it_and_a_number_is_never_ambiguous(path, cell, name):
    (row,) = rows_of(save(path, STOPS, [cell, 2.356, "20,5", 10]))
    assert (row.stop, row.position_m, row.dwell_s) == (name, 2.356, 20.5)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        (datetime.time(6, 5), 21_900),
        (datetime.timedelta(hours=25, minutes=10, seconds=30.5), 90_630.5),
        ((1.25, "h:mm"), 108_000),  # it shows 6:00
        ((1, "h:mm"), 86_400),
        ("6:05", 21_900),
    ],
    ids=str,
)
def test_times(path, cell, seconds):
    (row,) = rows_of(save(path, CALLS, ["A", "1", "Luz", cell, cell]), columns.CallRow)
    assert row.arrival == seconds


def test_a_percentage_is_what_the_sheet_shows(path):
    save(path, ["track", "start_m", "gradient_percent"], [1, 0, (0.035, "0.0%")], [1, 9, (2, '0"%"')])
    assert [row.gradient_percent for row in rows_of(path, columns.GradientRow)] == [3.5, 2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["Luz", "2.356", 20.5, 10], "position_m (cell B2): '2.356' could be 2356 or a fraction"),
        (["Luz", "#REF!", 20, 10], "position_m (cell B2): holds the error #REF!"),
        (["Luz", "=1+1", 20, 10], "position_m (cell B2): the formula has no saved result"),
        (["Luz", (0.5, "0%"), 20, 10], "position_m (cell B2): is formatted as a percentage"),
        (["Luz", 0, datetime.time(0, 0, 20), 10], "dwell_s (cell C2): must be a valid number"),
        ([datetime.date(2024, 2, 1), 0, 20, 10], "stop (cell A2): the spreadsheet took this for a date"),
        (["Lu\nz", 0, 20, 10], "stop (cell A2): 'Lu\\nz' holds a line break"),
        (["Luz", 0, 20], "min_dwell_s (cell D2): a value is required"),
        (["Luz", 0, 20, 10, None, 5], "cell F2 stands in no column"),
    ],
    ids=str,
)
def test_a_bad_cell_is_named(path, row, message):
    assert refusal(save(path, STOPS, row)).startswith(f"{path}:2: {message}")


def test_a_formula_gives_its_saved_result_unless_that_is_a_placeholder(path):
    save(path, [*STOPS, "station"], ["Luz", "=1-1", 20, 10, '=""'])
    rewrite(path, rb"(<f>1-1</f>)<v ?/>", rb"\1<v>0</v>")
    rewrite(path, rb'<c r="E2"', rb'<c r="E2" t="str"')
    assert "(cell B2): the formula has no saved result" in refusal(path)
    rewrite(path, rb'fullCalcOnLoad="1"', b"")
    (row,) = rows_of(path)
    assert (row.position_m, row.station) == (0, "")


def test_a_merged_cell_counts_in_each_row_that_it_covers(path):
    rows = [["Luz 1", 0, 20, 10, "Luz"], ["Luz 2", 0, 20, 10], ["Yard", 90, 20, 10]]
    save(path, [*STOPS, "station"], *rows, merge=["E2:E3"])
    assert [row.station for row in rows_of(path)] == ["Luz", "Luz", ""]


def test_rows_past_the_size_that_the_sheet_states_are_read(path):
    rewrite(save(path, STOPS, ["Luz", 0, 20, 10]), rb'dimension ref="A1:D2"', rb'dimension ref="A1"')
    assert len(rows_of(path)) == 1


def test_the_choice_of_sheet(path):
    luz, other = [STOPS, ["Luz", 0, 20, 10]], [STOPS, ["Sé", 0, 20, 10]]
    assert rows_of(save(path, *luz, sheets=[("Notes", [["stop", "why"]])]))[0].stop == "Luz"
    assert rows_of(save(path, *luz, sheets=[("STOPS", other)]))[0].stop == "Sé"
    assert "the sheets 'Old' and 'Sheet' each hold" in refusal(save(path, *luz, sheets=[("Old", other)]))
    assert "no header row" in refusal(save(path, ["nothing"]))


def test_both_forms_of_a_table_are_refused(path):
    save(path, STOPS).with_suffix(".csv").write_text("stop\n")
    assert refusal(path) == f"{path}: stops.csv is here too; keep only the one to be read"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "damaged"),
        (lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600)), "password"),
        (lambda path: rewrite(path, b"</sheetData>", b""), "damaged"),
        (lambda path: rewrite(path, b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'), "damaged"),
        (lambda path: rewrite(path, b"</worksheet>", b" " * (64 << 20)), "unpacks to more than 64 MB"),
        (lambda path: rewrite(path, b'<row r="2"', b'<row r="999999999"'), "more than 2000000 lines"),
    ],
)
def test_a_damaged_or_oversized_workbook_is_refused(path, spoil, cause):
    spoil(save(path, STOPS, ["Luz", 0, 20, 10]))
    assert cause in refusal(path)
