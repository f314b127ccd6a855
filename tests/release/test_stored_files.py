"""The release's site and journal work unchanged."""

import hashlib
import json
import platform
import shutil
import tarfile
from pathlib import Path

import pytest

from metropace.railway.observations import Quantity
from metropace.service.journal.database import open_to_read
from metropace.service.journal.reader import Reader
from metropace.studies.bench.desk import desk_in
from support.cli import result_of
from support.sites import SAMPLE

HERE = Path(__file__).parent
JOURNAL = HERE.parent / "service/samples/journal-format-1.sqlite"
# The release measured excess wait by another rule, and the verdict on equal service follows from that.
KEYS_ONLY = {"wall_s", "excess_wait_s", "equal_service", "shortfalls"}


@pytest.mark.parametrize(
    ("sample", "digest"),
    [(SAMPLE, "6cb9015da773e6a4"), (JOURNAL, "b3a5b83d4b09ccba"), (HERE / "custom-ats", "07095ae24e44b4e9")],
    ids=["site", "journal", "adapter"],
)
def test_the_samples_are_still_the_releases(sample, digest):
    """Other tests share them, and might be tempted to change them."""
    files = [sample] if sample.is_file() else sorted(sample.rglob("*"))
    contents = (file.read_bytes() for file in files if file.suffix in (".csv", ".toml", ".py", ".sqlite"))
    assert hashlib.sha256(b"".join(contents)).hexdigest()[:16] == digest


def assert_holds(now, then, where="the result"):
    """Check that every key of `then` is still there, with its value. A number may differ by rounding."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for key in then.keys() - KEYS_ONLY:
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        for number, (ours, theirs) in enumerate(zip(now, then, strict=True)):
            assert_holds(ours, theirs, f"{where}[{number}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-6, abs=1e-6), where
    else:
        assert now == then, where


def test_the_site_checks_as_it_did():
    then = {"stations": 4, "substations": 4, "trips": 8, "warnings": []}
    assert_holds(result_of("check", SAMPLE), then)


def test_the_site_simulates_to_the_releases_figures():
    flags = ("--scenario", "bad-morning", "--controller", "none,rt", "--duration", 1800, "--warm-up", 0)
    then = json.loads((HERE / "samples/simulate.json").read_text(encoding="utf-8"))
    assert_holds(result_of("simulate", SAMPLE, *flags, "--jobs", 1), then)


def test_the_journal_opens_whole():
    with open_to_read(JOURNAL) as database:
        reader = Reader(database, JOURNAL)
        (segment,) = reader.segments()
        *_, last = reader.cycles(segment.id)
    assert (segment.opening.controller, segment.site.name) == ("actrem", "São Paulo Line 4")
    assert (last.snapshot.traffic.time_s, len(last.snapshot.traffic.trains)) == (18_011, 19)
    assert 1000 < last.snapshot.substations["Luz"][Quantity.VOLTAGE].value < 1800


def test_the_journal_replays():
    then = {"cycles": 12, "mismatches": 0, "commands_recorded": 10, "commands_replayed": 10}
    assert_holds(result_of("replay", JOURNAL), then)


async def test_a_daemon_resumes_from_the_journal_with_its_mode_and_holds(tmp_path):
    """The site was in shadow. An operator set live, held train 07, took over 03, and limited Luz."""
    async with desk_in(tmp_path, setting="shadow") as desk:
        desk.folder.mkdir()
        shutil.copy(JOURNAL, desk.journal)
        for _ in range(2):  # the second start finds the journal in today's format
            await desk.start()
            sent = await desk.step(60)
            assert (desk.status["mode"], desk.alarms) == ("live", {})
            assert {each.reason for each in sent if each.train == "07"} == {"held by the operator"}
            assert "03" not in {each.train for each in sent}
        held = next(each for each in desk.ats.plant.traffic().trains if each.train == "07")
        assert (held.at_stop, held.ready) == (True, True)
        directives = desk.daemon.authority.state.directives
        assert [(each.substation, each.limit_w) for each in directives.power_limits] == [("Luz", 5e6)]
        assert [(each.track, each.start_m) for each in directives.restrictions] == [("1", 9500)]
    replayed = result_of("replay", desk.journal)
    assert (replayed["cycles"], replayed["mismatches"]) == (12 + 120, 0)


@pytest.fixture(scope="module")
def journals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("journals")
    with tarfile.open(HERE / "samples/journals-of-each-controller.tar.xz") as archive:
        for member in archive:
            (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the last bits may differ on another processor")
@pytest.mark.parametrize(
    ("controller", "commands"),
    [
        ("none", 0),
        ("flat-out", 90),
        ("conventional", 104),
        ("coasting", 35),
        ("rrr", 99),
        ("rorr", 99),
        ("rt", 102),
        ("actrem", 110),
        ("full", 217),
        ("full-ceiling", 34),
    ],
)
def test_each_controller_decides_as_it_did(journals, controller, commands):
    replayed = result_of("replay", journals / f"{controller}.sqlite")
    assert (replayed["commands_replayed"], replayed["mismatches"]) == (commands, 0)
