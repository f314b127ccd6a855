import csv
import json
import os
import subprocess

import pytest

from metropace.config.site import load_site
from metropace.studies.bench.programs import COMMAND
from metropace.studies.bench.site_copies import copy_site, rename
from support.cli import metropace
from support.sites import SAMPLE


def test_check_passes_the_shipped_site():
    status, out, err = metropace("check", "sao-paulo-line4", "--json")
    result = json.loads(out)
    assert (status, err) == (0, "")
    assert (result["stations"], result["substations"], result["warnings"]) == (11, 7, [])
    assert "site.toml: train.length_m" in result["assumed"]


def test_init_makes_a_copy_that_checks_alike(tmp_path):
    out = tmp_path / "new folder/linha ç"
    assert metropace("init", out).out == f"Wrote {out}\n"
    assert metropace("check", out) == metropace("check", "sao-paulo-line4")
    assert (out / "scenarios/door-hold.toml").is_file()


def test_init_fills_the_current_folder_and_leaves_nothing_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert metropace("init", ".", "--like", SAMPLE).status == 0
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in SAMPLE.iterdir()}


def test_the_copy_of_a_read_only_site_can_be_edited(tmp_path):
    source = copy_site(SAMPLE, tmp_path / "source")
    for path in source.rglob("*"):
        path.chmod(0o555)
    assert metropace("init", tmp_path / "copy", "--like", source).status == 0
    assert all(path.stat().st_mode & 0o200 for path in (tmp_path / "copy").rglob("*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check sao-paulo", "did you mean 'sao-paulo-line4'?"),
        ("check .", "site.toml: the file is missing, so this folder is not a site"),
        ("check file", "file is not a folder"),
        ("init file", "file: already exists and is not an empty folder"),
        ("init .", ".: already exists and is not an empty folder"),
        ("init file/site", "file/site: cannot make this folder"),
        ("init site/copy --like site", "the copy cannot lie inside the site itself"),
        ("demo --speed 0", "must be a number from 0.01 to 1000"),
        ("demo --speed nan", "must be a number from 0.01 to 1000"),
        ("demo --duration inf", "must be a number above 0"),
        ("demo --port 65536", "--port"),
        ("demo --port 0 --controller actram", "--controller: unknown controller 'actram'; did you mean"),
        ("demo --scenario dor-hold", "did you mean 'door-hold'?"),
    ],
)
def test_bad_arguments_exit_2_with_the_cause(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    copy_site(SAMPLE, tmp_path / "site")
    status, out, err = metropace(*arguments.split())
    assert (status, out) == (2, "")
    assert message in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "site"]
    assert (tmp_path / "file").read_text() == "mine"


def test_a_name_stays_text_in_tables_and_csv_files(tmp_path):
    name = "=SUM(A1)[/bold]:smile:"
    site = copy_site(SAMPLE, tmp_path / "site")
    rename(site, "Praia", f"'{name}")
    assert name in load_site(site).railway.line.stops

    assert f"Junção down → {name}" in metropace("study", "runs", site, "--levels", "ceiling").out
    options = ("--controller", "rt", "--warm-up", 0, "--duration", 900, "--jobs", 1)
    assert metropace("simulate", site, *options, "--out", tmp_path).status == 0
    with (tmp_path / "rt-3-0/stops.csv").open(encoding="utf-8") as file:
        assert {row["stop"] for row in csv.DictReader(file) if "SUM" in row["stop"]} == {f"'{name}"}


@pytest.mark.slow
def test_a_terminal_without_accents_is_no_error():
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    result = subprocess.run([COMMAND, "check", "sao-paulo-line4"], env=ascii_only, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
    assert result.stdout.startswith(b"S?o Paulo Line 4: 11 stations")
