"""`run` as a user starts it: twice at once, and again with a flag or with no journal."""

import pytest

from metropace.config.site import load_site
from metropace.studies.bench.failover import Member
from metropace.studies.bench.programs import launch
from metropace.studies.bench.rig import calm_bench, tick
from metropace.studies.bench.site_copies import copy_on_free_ports, edit
from metropace.studies.bench.waiting import running
from support.sites import SAMPLE


@pytest.mark.slow
async def test_one_daemon_runs_a_site_and_the_last_word_outlives_its_journal(tmp_path, monkeypatch):
    path = copy_on_free_ports(SAMPLE, tmp_path / "site")
    for name in ("links.csv", "points.csv"):
        (path / name).unlink()
    edit(path / "site.toml", 'mode = "live"', 'mode = "shadow"')
    site, journal = load_site(path), tmp_path / "journal.sqlite"
    bench = calm_bench(site)
    first, again = Member(site, journal), Member(site, journal, "--mode", "shadow")

    async def operate(*arguments):
        port = first.url.split(":")[-1].partition("/")[0]
        async with launch("operate", *arguments, "--port", port) as program:
            return await program.ended()

    async with bench.serving(), running(tick(bench)):
        try:
            await first.start()
            await first.ask(action="take-over", stop="Praia")
            await first.ask(action="mode", mode="live")
            await first.program.logged("commanding trains")
            place = ("--track", "down", "--start-m", 600, "--end-m", 900)
            status, output = await operate("restriction", path, *place, "--km-h", 30)
            assert (status, "Restriction: 30 km/h, track down, 600 to 900 m" in output) == (0, True)

            with monkeypatch.context() as patch:  # as another user would, with a state folder of their own
                patch.setenv("XDG_STATE_HOME", str(tmp_path / "other"))
                async with launch("run", path, "--port", 0, "--journal", tmp_path / "second") as second:
                    assert await second.ended() == (2, "")
            assert "another daemon is already running this site" in second.lines[-1]

            await first.kill()
            for file in tmp_path.glob("journal.sqlite*"):
                file.unlink()
            await again.start()
            assert (await again.program.logged("command not sent"))["level"] == "info"
            status = await again.status()
        finally:
            await first.kill()
            await again.kill()
    assert (status["mode"], status["sending"], status["taken_over"]["stops"]) == ("shadow", False, ["Praia"])
    assert "state-lost" not in str(status["alarms"])
