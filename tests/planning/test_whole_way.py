"""From demand to a published feed, by the commands that a planner would type."""

import pytest

from metropace.config.site import load_site
from support.cli import result_of


@pytest.mark.slow
def test_demand_becomes_a_day_that_runs_and_is_published(tmp_path):
    """The day ends at 06:00, on the way up to the peak, to keep the test short."""
    planned = result_of(
        "plan", "timetable", "sao-paulo-line1", "--until", "06:00", "--no-energy", "--out", tmp_path / "plan"
    )
    injected = result_of("plan", "injection", tmp_path / "plan/site", "--out", tmp_path / "injection")
    site = load_site(tmp_path / "injection/site")
    assert injected["empty_running_s"] > 0
    for duty in site.timetable.duties.values():
        assert {site.railway.line.stops[visit.stop].kind for visit in (duty.visits[0], duty.visits[-1])} <= {
            "depot",
            "siding",
        }

    (run,) = result_of("simulate", site.path, "--controller", "full", "--whole-day")["runs"]
    assert (run["violations"], run["trips_unfinished"], run["peak_trains"] >= planned["peak_trains"]) == (
        0,
        [],
        True,
    )
    assert run["passengers_carried"] > 0

    exported = result_of("export", "gtfs", site.path, "--out", tmp_path / "feed.zip")
    assert exported["trips"] == result_of("check", site.path)["trips"] > 0
