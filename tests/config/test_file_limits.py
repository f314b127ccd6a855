"""Files too large, too deep or not files at all."""

import os

import pytest

from metropace.config import columns
from metropace.config.files.tables import read_table
from metropace.config.problems import Problems
from metropace.studies.bench.site_copies import copy_site
from support.cli import metropace
from support.sites import SAMPLE

MB = 2**20
SCENARIO = "scenarios/bad-morning.toml"


@pytest.fixture
def site(tmp_path):
    return copy_site(SAMPLE, tmp_path / "site")


def refusal(site, name):
    """What the command that reads this file says of it."""
    path = site / name
    if name.endswith(".json"):
        result = metropace("import", "ttobench", path, path, "--out", site.parent / "out")
    else:
        result = metropace("check", site)
    assert result.status == 2
    return next(line for line in result.err.splitlines() if line.startswith(str(path)))


@pytest.mark.parametrize(
    ("name", "limit_mb"), [("site.toml", 1), (SCENARIO, 1), ("timetable.csv", 64), ("track.json", 4)]
)
def test_a_file_one_byte_past_its_limit_is_refused(site, name, limit_mb):
    with (site / name).open("ab") as file:
        file.truncate(limit_mb * MB + 1)
    assert f"larger than {limit_mb} MB" in refusal(site, name)


def test_a_file_at_its_limit_is_read(site):
    path = site / "site.toml"
    path.write_bytes((path.read_bytes() + b"\n#").ljust(MB, b"-"))
    assert metropace("check", site).status == 0


@pytest.mark.parametrize("name", ["site.toml", SCENARIO, "ties.csv", "track.json"])
@pytest.mark.parametrize(
    ("kind", "make"),
    [("pipe", os.mkfifo), ("folder", os.mkdir), ("device", lambda path: path.symlink_to(os.devnull))],
)
def test_only_ordinary_files_are_opened(site, name, kind, make):
    (site / name).unlink(missing_ok=True)
    make(site / name)
    assert f"this is a {kind}, not a file" in refusal(site, name)


ABSURD = {
    "lists": ("site.toml", "a = " + "[" * 100_000, "nested more than 64 deep"),
    "lists that parse": (SCENARIO, "description = " + "[" * 70 + "]" * 70, "nested more than 64 deep"),
    "dotted key": ("site.toml", "\n" + "a." * 400_000 + "a = 1", ":2: tables or lists are nested"),
    "quoted key": (SCENARIO, "x = {" + '"a" . ' * 100_000 + "a = 1}", ":1: tables or lists are nested"),
    "digits": ("site.toml", "a = " + "9" * 5000, "thousands of digits"),
    "JSON": ("track.json", "[" * 100_000, "nested too deeply"),
    "JSON that parses": ("track.json", '{"stops":' * 70 + "1" + "}" * 70, "nested too deeply"),
}


@pytest.mark.parametrize("case", ABSURD)
def test_absurd_nesting_and_numbers_are_refused(site, case):
    name, text, cause = ABSURD[case]
    (site / name).write_text(text)
    assert cause in refusal(site, name)


@pytest.mark.parametrize(
    ("filler", "count", "cause"), [("\n", 2_000_001, "2000000 lines"), (",", 20_000_000, "20000000 cells")]
)
def test_a_table_of_too_many_lines_or_cells_is_refused(site, filler, count, cause):
    with (site / "ties.csv").open("a") as file:
        file.write(filler * count)
    assert f"more than {cause}" in refusal(site, "ties.csv")


def test_reading_stops_after_ten_thousand_bad_rows(tmp_path):
    path, problems = tmp_path / "points.csv", Problems()
    path.write_text("substation,quantity,address\n" + "A,colour,x\n" * 20_000)
    assert not read_table(path, columns.PointRow, problems).readable
    assert str(problems.errors[-1]) == f"{path}:10002: 10000 rows are bad, so the rest is not read"
