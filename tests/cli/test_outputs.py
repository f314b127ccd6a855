"""No command's output destroys anything but an earlier output of its kind."""

import errno
import os
import shutil
import zipfile
from pathlib import Path

import pytest
import typer

from metropace.cli import app
from metropace.config.files.writing import new_folder, replace_file, write_files
from metropace.config.problems import BadInput
from metropace.studies.bench.site_copies import copy_site, edit
from support.cli import metropace
from support.sites import SAMPLE

JOURNAL = Path(__file__).parents[1] / "service/samples/journal-format-1.sqlite"
SCL = Path(__file__).parents[1] / "config/samples/scl/rectifier.cid"
SIMULATE = "simulate {site} --controller conventional --duration 5 --warm-up 0 --jobs 1"
TIMETABLE = "plan timetable rio-line1 --from 07:00 --until 07:05 --no-energy"
RESTRICTIONS = "study restrictions cp-regional 2009-08-22.csv"
INJECTION = "plan injection brasilia --day sunday --method exact"

FILE_WRITERS = [
    f"{SIMULATE} --report",
    f"replay {JOURNAL} --out",
    "study runs {site} --report",
    f"study saving {JOURNAL} --report",
    f"{RESTRICTIONS} --report",
    f"{TIMETABLE} --report",
    "plan dwells sao-paulo-line4 --method actrem --trains 2 --out",
    f"{INJECTION} --report",
    "export gtfs {site} --out",
    "export nodeset --out",
]
# With a file that each writes into the folder.
FOLDER_WRITERS = {
    f"{SIMULATE} --out": None,
    "study runs {site} --out": "phases.csv",
    f"{RESTRICTIONS} --out": "groups.csv",
}
NEW_FOLDER_WRITERS = [
    f"{TIMETABLE} --out",
    f"{INJECTION} --out",
    f"import scl {SCL} --out",
    "import gtfs {folder}/agency.zip --route R --date 2026-03-04 --out",
    "import ttobench {folder}/track.json {folder}/train.json --out",
]
PRECIOUS = [
    "recording.html",  # a journal
    "recording.html-wal",
    "recording.html-shm",  # not there yet
    "recording.html-lock",
    "state.json",
    "operator.token",
    "key.csv",
    "notes.txt",
    "agency.zip",
    "vendor.xml",
    "site/site.toml",
    "site/stops.csv",
    "site/scenarios/bad-morning.toml",
    "other/STOPS.CSV",
    "other/demand.csv",  # not there yet, and the site would read it
    "other/legs.xlsx",
    "other/demand.csv/page.html",
    "symbolic-link.csv",
    "hard-link.csv",
    "linked-site/stops.csv",
    "shared-curves.csv",  # a site's table is a link to it
    "dangling-link.csv",
    "loop.html",
]


def name_of(command):
    words = command.split()
    return " ".join([*words[: 1 if words[0] in ("simulate", "replay") else 2], words[-1]])


def run(command, folder, out):
    return metropace(*command.format(site=folder / "site", folder=folder).split(), out)


def contents(folder):
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


@pytest.fixture
def folder(tmp_path):
    copy_site(SAMPLE, tmp_path / "site")
    other = copy_site(SAMPLE, tmp_path / "other")
    shutil.copy(JOURNAL, tmp_path / "recording.html")
    shutil.copy(SCL, tmp_path / "vendor.xml")
    (tmp_path / "recording.html-wal").touch()
    (tmp_path / "state.json").write_text("{}")
    (tmp_path / "operator.token").write_text("a token of sixteen letters")
    (tmp_path / "key.csv").write_text("-----BEGIN PRIVATE KEY-----\n")
    (tmp_path / "notes.txt").write_text("A week's notes.")
    with zipfile.ZipFile(tmp_path / "agency.zip", "w") as feed:
        feed.writestr("agency.txt", "agency_name\nMetro\n")
    (tmp_path / "symbolic-link.csv").symlink_to(other / "legs.csv")
    (tmp_path / "hard-link.csv").hardlink_to(other / "tracks.csv")
    (tmp_path / "linked-site").symlink_to(other)
    (other / "curves.csv").rename(tmp_path / "shared-curves.csv")
    (other / "curves.csv").symlink_to(tmp_path / "shared-curves.csv")
    (tmp_path / "dangling-link.csv").symlink_to(other / "pools.csv")
    (tmp_path / "loop.html").symlink_to(tmp_path / "loop.html")
    return tmp_path


def test_these_tests_walk_over_every_command_that_writes():
    def outputs(command, words):
        for name, inner in getattr(command, "commands", {}).items():
            yield from outputs(inner, [*words, name])
        flags = {flag for parameter in command.params for flag in parameter.opts}
        yield from (" ".join([*words, flag]) for flag in flags & {"--out", "--report"})

    walked = [*FILE_WRITERS, *FOLDER_WRITERS, *NEW_FOLDER_WRITERS]
    assert sorted(outputs(typer.main.get_command(app), [])) == sorted(map(name_of, walked))


@pytest.mark.slow
@pytest.mark.parametrize("command", FILE_WRITERS, ids=name_of)
def test_nothing_precious_is_written_over(folder, command):
    before = contents(folder)
    for name in PRECIOUS:
        status, _, errors = run(command, folder, folder / name)
        assert (status, errors.startswith(f"{folder / name}: ")) == (2, True), errors
    assert contents(folder) == before


# The sample journal holds no trial, so `study saving` has no page to write.
@pytest.mark.slow
@pytest.mark.parametrize("command", [each for each in FILE_WRITERS if "saving" not in each], ids=name_of)
def test_an_earlier_output_is_replaced_whatever_its_name(folder, command):
    out = folder / "site/result"
    assert run(command, folder, out).status == 0
    first = out.read_bytes()
    out.write_bytes(first + b"stale")
    out.chmod(0o640)
    assert run(command, folder, out).status == 0
    assert not out.read_bytes().endswith(b"stale")
    assert out.stat().st_mode & 0o777 == 0o640


@pytest.mark.slow
@pytest.mark.parametrize(("command", "written"), FOLDER_WRITERS.items(), ids=map(name_of, FOLDER_WRITERS))
def test_a_folder_is_written_again_unless_it_holds_a_journal_under_an_outputs_name(folder, command, written):
    out = folder / "out"
    assert [run(command, folder, out).status for _ in range(2)] == [0, 0]
    shutil.copy(JOURNAL, out / written if written else next(out.glob("*/stops.csv")))
    before = contents(folder)
    for place in (out, folder / "other/demand.csv", folder / "notes.txt"):
        assert run(command, folder, place).status == 2
    assert contents(folder) == before


@pytest.mark.parametrize("command", NEW_FOLDER_WRITERS, ids=name_of)
def test_a_new_folder_takes_the_place_of_nothing(folder, command):
    before = contents(folder)
    for name in ("other", "recording.html", "other/demand.csv"):
        status, _, errors = run(command, folder, folder / name)
        assert (status, errors.startswith(f"{folder / name}: ")) == (2, True), errors
    assert contents(folder) == before


def test_a_password_that_the_site_names_is_an_input(folder):
    edit(folder / "site/site.toml", '"none"', '"encrypted"\nuser = "a"\npassword_file = "../secret.zip"')
    (folder / "secret.zip").write_text("open sesame")
    status, _, errors = run("export gtfs {site} --out", folder, folder / "secret.zip")
    assert (status, (folder / "secret.zip").read_text()) == (2, "open sesame")
    assert "an input of this command" in errors


@pytest.mark.parametrize(("name", "earlier"), [("made-by-mktemp", ""), ("page.html", "edited by hand")])
def test_an_empty_file_or_one_named_as_the_output_is_replaced(tmp_path, name, earlier):
    (tmp_path / name).write_text(earlier)
    assert run(f"{INJECTION} --report", tmp_path, tmp_path / name).status == 0
    assert (tmp_path / name).read_text(encoding="utf-8").startswith("<!doctype html>")


def test_an_output_can_be_thrown_away(tmp_path):
    assert run(f"{INJECTION} --report", tmp_path, os.devnull).status == 0
    assert Path(os.devnull).is_char_device()


def test_a_disk_that_fills_changes_no_file_and_leaves_no_draft(tmp_path, monkeypatch):
    write_files(tmp_path, {"a.csv": b"x,y\n1,2\n", "b.csv": b"x,y\n3,4\n"})
    before, room = contents(tmp_path), iter([True])

    def sync(_):
        if not next(room, False):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(BadInput, match=r"b\.csv: cannot write this file: No space left"):
        write_files(tmp_path, {"a.csv": b"x,y\n5,6\n", "b.csv": b"x,y\n7,8\n"})
    with pytest.raises(BadInput, match="No space left"):
        replace_file(tmp_path / "a.csv", b"x,y\n5,6\n")
    with pytest.raises(BadInput, match="No space left"), new_folder(tmp_path / "new") as draft:
        (draft / "a.csv").write_text("x,y\n")
        sync(None)
    assert contents(tmp_path) == before
