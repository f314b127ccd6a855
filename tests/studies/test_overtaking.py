"""Recovery on BART's recorded message, in which added trips pass late ones."""

import json

import pytest

from metropace.studies.bench.site_copies import edit
from support.cli import metropace


@pytest.mark.slow
def test_recovery_copes_with_trips_that_pass_one_another(public_data, tmp_path):
    site, feed = tmp_path / "site", public_data("gtfs/bart-2019/gtfs.zip")
    assert (
        metropace("import", "gtfs", feed, "--route", "1,3", "--date", "2019-08-07", "--out", site).status == 0
    )
    edit(site / "site.toml", '"coasting"', '"ceiling"')  # whose level tables are far quicker to make
    arguments = ("--realtime", public_data("gtfs-rt/bart-2019-08-07"), "--speed", 100, "--port", 0)
    result = metropace("run", site, *arguments, "--journal", tmp_path / "j", "--controller", "full", "--json")
    assert json.loads(result.out)["cycles"] > 15
    assert "to even out a gap" in result.err
    assert "recovery-failed" not in result.err
