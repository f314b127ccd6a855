"""The tiers of the tests, their order, and the fixtures that find what lies outside the project.

A test is quick unless it is marked `slow`, and `make test` runs only the quick ones. Mark a test that takes
more than about two seconds of CPU or five of waiting. One that uses `program` is marked by itself.
"""

import inspect
import os
import shutil
import signal
from pathlib import Path

import coverage
import pytest
from hypothesis import settings

from metropace.config.site import load_site

TESTS = Path(__file__).parent
PUBLIC_DATA = Path(os.environ.get("METROPACE_PUBLIC_DATA", TESTS.parents[1] / "shared/data/public"))
NO_PUBLIC_DATA = "in the folder that METROPACE_PUBLIC_DATA names"

# With their slow tests, these files take so long that the other processes would wait for them at the end.
LONGEST_FILES = (
    "cli/test_public_feeds.py",
    "studies/test_coarse_ats.py",
    "hil/test_faults.py",
    "examples/test_sumo_plant.py",
    "control/test_full.py",
    "service/test_console_browser.py",
    "studies/test_saving.py",
    "planning/test_whole_way.py",
    "hil/test_standby.py",
    "hil/test_processes.py",
    "control/test_degradation.py",
    "studies/test_study_reports.py",
)
# This one compiles most kernels, while the other processes begin with the adapters, which need none.
COMPILING_FILE = "control/test_fault_runs.py"

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("repeatable")


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and the programs under test would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--require-system-packages", action="store_true", help="fail where a test would skip")
    parser.addoption("--thorough", action="store_true", help="run further seeds and variants too")


def pytest_itemcollected(item):
    if "program" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(trylast=True)  # after `-m` has chosen the tier
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]
    has_slow_tests = any(item.get_closest_marker("slow") for item in items)
    first = LONGEST_FILES if has_slow_tests else (COMPILING_FILE,)
    places = {TESTS / name: place for place, name in enumerate(first)}
    items.sort(key=lambda item: places.get(item.path, len(places)))


def runs_against_the_clock(item):
    """Say whether a test has live links or a daemon, whose time-outs run on however slow the code is."""
    is_asynchronous = inspect.iscoroutinefunction(getattr(item, "function", None))
    return is_asynchronous or item.path.parent.name == "hil" or item.path.name == "test_console_browser.py"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Keep the coverage tracer off the tests that it could fail. Their fixtures go unmeasured too."""
    tracer = coverage.Coverage.current()
    if tracer is None or not runs_against_the_clock(item):
        return (yield)
    tracer.stop()
    try:
        return (yield)
    finally:
        tracer.start()


@pytest.hookimpl(wrapper=True, tryfirst=True)  # so that it writes last
def pytest_terminal_summary(terminalreporter):
    yield
    skipped = terminalreporter.stats.get("skipped", [])
    if count := len([report for report in skipped if NO_PUBLIC_DATA in str(report.longrepr)]):
        terminalreporter.section("NOT CHECKED AGAINST THE PUBLIC DATA", yellow=True, bold=True)
        terminalreporter.line(f"Tests skipped because their files are not in {PUBLIC_DATA}: {count}.")
        terminalreporter.line("Set METROPACE_PUBLIC_DATA to the folder that holds those files.")


@pytest.fixture(scope="session", autouse=True)
def _state_home(tmp_path_factory):
    """Journals and keys stay out of the user's own folders."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def program(request):
    """Find a system package's program, or skip. A test that uses this fixture is in the slow tier."""

    def find(name):
        if path := shutil.which(name):
            return path
        stop = pytest.fail if request.config.getoption("--require-system-packages") else pytest.skip
        return stop(f"needs the system package {name}")

    return find


@pytest.fixture(scope="session")
def public_data():
    """Find a file published by others, or skip. They keep their own licences, so they are not in here."""

    def find(relative):
        if not (PUBLIC_DATA / relative).exists():
            pytest.skip(f"needs {relative} {NO_PUBLIC_DATA}")
        return PUBLIC_DATA / relative

    return find


@pytest.fixture(scope="session")
def line4(_state_home):
    return load_site("sao-paulo-line4")
