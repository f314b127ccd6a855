"""What the daemon shows of itself: its metrics and the demo's table."""

import io
import re
from pathlib import Path

import pytest
from rich.console import Console

from metropace.cli.board import Board
from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity
from metropace.service.daemon.daemon import Daemon
from metropace.service.monitoring.metrics import MOST_UNLISTED_TRAINS, TrainLabels, registry_for
from metropace.studies.bench.rig import rig
from metropace.studies.bench.site_copies import copy_site, edit, rename
from metropace.studies.bench.waiting import running, until
from support.metrics import scrape
from support.sites import SAMPLE

ODD_NAME = "=[/red]{x}\\n:smile:'"


async def first_page(line, **console):
    """As the board prints it, without the terminal's codes."""
    screen = io.StringIO()
    async with running(Board(Console(file=screen, **console)).show(line.daemon, line.url)):
        text = await until(lambda: "Ctrl-C stops" in screen.getvalue() and screen.getvalue())
    return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", text)


def test_the_manual_lists_exactly_the_metrics_that_are_served(line4):
    served = {
        family.name + "_total" * (family.type == "counter")
        for family in registry_for(Daemon(line4, "rt")).collect()
        if family.name.startswith("metropace_")
    }
    manual = (Path(__file__).parents[2] / "docs/reference/http-and-metrics.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(metropace_\w+)`", manual, re.M)) == served


@pytest.mark.parametrize(
    ("connected", "quality", "volts"),
    [(True, Quality.GOOD, 1500), (True, Quality.QUESTIONABLE, None), (False, Quality.GOOD, None)],
)
def test_only_a_good_value_on_a_working_link_has_a_sample(line4, connected, quality, volts):
    daemon = Daemon(line4, "rt")
    feed = daemon.feeds[0]
    feed.put(Quantity.VOLTAGE, 1500, quality, None)
    feed.status.connected = connected
    labels = {"substation": feed.link.substation}
    assert registry_for(daemon).get_sample_value("metropace_substation_voltage_volts", labels) == volts


async def test_a_name_stays_text_in_the_metrics_and_the_table(tmp_path):
    site = copy_site(SAMPLE, tmp_path / "site")
    rename(site, "Oeste", ODD_NAME)
    rename(site, ",A,", ',"[b]""A",')
    edit(site / "site.toml", "Linha de Amostra", "[/Linha]")
    async with rig(load_site(site), "rt") as line:
        await line.step(70)
        await line.all_links_up()
        metrics, page = await scrape(line.url), await first_page(line, width=120)

    assert metrics["metropace_substation_breaker_closed", ODD_NAME] == 1
    assert abs(metrics["metropace_train_delay_seconds", '[b]"A']) < 10
    assert page.startswith("[/Linha] (simulated)")
    assert f'[b]"A to {ODD_NAME}' in page
    assert re.search(rf"^{re.escape(ODD_NAME)} +iec61850 ", page, re.M)


@pytest.mark.slow
async def test_the_table_fits_a_small_terminal_and_keeps_the_substations(line4):
    async with rig(line4, "rt") as line:
        await line.step(2)
        page = await first_page(line, width=80, height=24, force_terminal=True)
    lines = page.partition("Ctrl-C stops")[0].splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert "and 10 more" in page
    assert all(re.search(rf"^{link.substation} +{link.protocol}", page, re.M) for link in line4.links)


@pytest.mark.parametrize(
    ("meter_kwh", "counted_kwh"),
    [
        pytest.param([500, 502, 507], [0, 2, 7], id="rising"),
        pytest.param([500, 502, 0, 3], [0, 2, 2, 5], id="reset"),
        pytest.param([9e6, 0, 9e6 + 1, 9e6 + 4], [0, 0, 0, 3], id="misread once"),
    ],
)
def test_the_energy_counter_takes_only_a_meters_true_rises(line4, meter_kwh, counted_kwh):
    daemon = Daemon(line4, "rt")
    registry, feed, counted = registry_for(daemon), daemon.feeds[0], []
    feed.status.connected = True
    for kwh in meter_kwh:
        feed.put(Quantity.ENERGY, kwh * 3.6e6 / feed.link.points[Quantity.ENERGY].factor, Quality.GOOD, None)
        labels = {"substation": feed.link.substation}
        counted.append(registry.get_sample_value("metropace_substation_energy_joules_total", labels) / 3.6e6)
    assert counted == pytest.approx(counted_kwh)


def test_invented_trains_cannot_crowd_out_the_sites_own():
    labels = TrainLabels(["07"])
    assert sum(labels.admits(f"trip {number}") for number in range(5000)) == MOST_UNLISTED_TRAINS
    assert labels.admits("07")
    assert labels.admits("trip 0")


@pytest.mark.slow
async def test_platform_delay_and_headway_are_those_of_the_plants_departures(line4):
    left = {}
    async with rig(line4, "rt", substations=False) as line:
        for second in range(330):
            if second in (150, 300):
                await line.act(action="hold" if second == 150 else "release", train="07")
            standing = {each.train: each.stop for each in line.plant.traffic().trains if each.at_stop}
            await line.step()
            for each in line.plant.traffic().trains:
                if each.train in standing and not each.at_stop:
                    visits = line.site.timetable.duties[each.train].visits
                    due_s = next(visit.departure_s for visit in visits if visit.stop == standing[each.train])
                    left.setdefault(standing[each.train], []).append((each.departure_s, due_s))
        await line.step()
        metrics = await scrape(line.url)

    platforms = {name for name, stop in line4.railway.line.stops.items() if stop.kind == "platform"}
    assert {key[1] for key in metrics if key[0] == "metropace_platform_delay_seconds"} == platforms
    for stop in platforms:
        (before_s, due_before_s), (last_s, due_s) = left[stop][-2:]
        assert metrics["metropace_platform_delay_seconds", stop] == pytest.approx(last_s - due_s)
        assert metrics["metropace_platform_headway_seconds", stop] == pytest.approx(last_s - before_s)
        assert metrics["metropace_platform_planned_headway_seconds", stop] == pytest.approx(
            due_s - due_before_s
        )
    assert max(metrics["metropace_platform_delay_seconds", stop] for stop in platforms) > 10
    assert (metrics["metropace_mode", "live"], metrics["metropace_mode", "shadow"]) == (1, 0)
