"""What the daemon shows of itself: its metrics and the demo's table."""

import io
import re
from pathlib import Path

import pytest
from rich.console import Console

from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity
from metropace.service.board import Board
from metropace.service.daemon import Daemon
from metropace.service.metrics import registry_for
from support.rig import rig, scrape
from support.sites import SAMPLE, copy_site, edit, rename
from support.waiting import running, until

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
    manual = (Path(__file__).parents[2] / "docs/running.md").read_text(encoding="utf-8")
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


async def test_the_table_fits_a_small_terminal_and_keeps_the_substations(line4):
    async with rig(line4, "rt") as line:
        await line.step(2)
        page = await first_page(line, width=80, height=24, force_terminal=True)
    lines = page.partition("Ctrl-C stops")[0].splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert "and 9 more" in page
    assert all(re.search(rf"^{link.substation} +{link.protocol}", page, re.M) for link in line4.links)
