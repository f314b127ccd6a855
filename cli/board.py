"""The demo's live table of trains, commands and substations."""

import asyncio
import logging
from collections import deque

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from metropace.adapters.feed import SubstationFeed
from metropace.railway.commands import Outcome
from metropace.railway.observations import Quality, Quantity
from metropace.railway.timetable import clock_text
from metropace.railway.units import J_PER_KWH
from metropace.service.daemon.daemon import Daemon
from metropace.service.logs import fields_of
from metropace.service.text import encodable

REFRESH_S, PIPED_REFRESH_S = 0.5, 5.0
NOTABLE_DELAY_S = 15
SHOWN = (
    (Quantity.VOLTAGE, 1.0),
    (Quantity.CURRENT, 1.0),
    (Quantity.POWER, 1e3),
    (Quantity.ENERGY, J_PER_KWH),
)


class Board(logging.Handler):
    """On a terminal it takes the logs too, which would otherwise tear the table."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._events: deque[str] = deque([""], maxlen=1)

    def emit(self, record: logging.LogRecord) -> None:
        self._events.append(
            " ".join([record.getMessage(), *(f"{key}={value}" for key, value in fields_of(record).items())])
        )

    async def show(self, daemon: Daemon, url: str) -> None:
        if not self._console.is_terminal:
            while True:
                await asyncio.sleep(REFRESH_S)
                if daemon.outbox.outcomes or daemon.cycles > 10:
                    await asyncio.to_thread(self._console.print, self._page(daemon, url, room=None))
                    await asyncio.sleep(PIPED_REFRESH_S)
        with Live(console=self._console, auto_refresh=False, vertical_overflow="crop") as live:
            while True:
                live.update(self._page(daemon, url, self._console.height))
                await asyncio.to_thread(live.refresh)  # a slow terminal must not hold up the cycle
                await asyncio.sleep(REFRESH_S)

    def _page(self, daemon: Daemon, url: str, room: int | None) -> RenderableType:
        now = clock_text(daemon.snapshot.time_s) if daemon.snapshot else "waiting for the ATS"
        applied = daemon.outbox.outcomes[Outcome.APPLIED]
        heading = (
            f"{daemon.site.name} (simulated)  {now}  {daemon.controller_name}  {applied} commands applied"
        )
        rows = None if room is None else max(3, room - len(daemon.feeds) - 8)
        return Group(
            Text(heading, style="bold", no_wrap=True),
            _trains(daemon, rows),
            *([_substations(daemon.feeds)] if daemon.feeds else []),
            Text(f"Console: {url}", no_wrap=True),
            Text("Metrics at /metrics there. Ctrl-C stops", style="dim", no_wrap=True),
            Text(encodable(self._events[-1]), style="dim", no_wrap=True, overflow="ellipsis"),
        )


def _table(*columns: str) -> Table:
    """A name that starts with > is set to the right."""
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="underline")
    for name in columns:
        table.add_column(
            name.lstrip(">"), justify="right" if name[0] == ">" else "left", no_wrap=name != "Why"
        )
    return table


def _trains(daemon: Daemon, rows: int | None) -> RenderableType:
    tracker = daemon.controller.tracker
    delays_s = {name: tracker.delay_s(train) for name, train in tracker.trains.items()}
    latest_first = sorted(
        delays_s, key=lambda name: -delays_s[name] if delays_s[name] > NOTABLE_DELAY_S else 0
    )
    table = _table("Train", "Where", ">km/h", ">Plan", ">Timetable", "Release", ">Level", "Why")
    for name in sorted(latest_first[:rows]):
        train = tracker.trains[name]
        report, command = train.report, train.command if train.report.at_stop else train.left_on
        order = (
            (clock_text(command.earliest_departure_s), str(command.level), command.reason) if command else ()
        )
        cells = (
            name,
            f"{'at' if report.at_stop else 'to'} {report.stop}",
            f"{report.speed_m_s * 3.6:.0f}",
            f"{round(delays_s[name]):+} s" if tracker.sending else "-",
            f"{round(tracker.timetable_delay_s(train)):+} s",
        )
        style = "yellow" if delays_s[name] > NOTABLE_DELAY_S else None
        table.add_row(
            *(Text(encodable(cell), no_wrap=True, overflow="ellipsis") for cell in (*cells, *order)),
            style=style,
        )
    hidden = len(delays_s) - table.row_count
    return Group(
        table, Text(f"and {hidden} more, which a taller window shows" if hidden else "", style="dim")
    )


def _substations(feeds: list[SubstationFeed]) -> Table:
    table = _table("Substation", "Protocol", ">V", ">A", ">kW", ">kWh", "Breaker", "Link")
    for feed in feeds:
        good = {name: each.value for name, each in feed.readings().items() if each.quality is Quality.GOOD}
        values = [f"{good[quantity] / unit:7.0f}" if quantity in good else "-" for quantity, unit in SHOWN]
        breaker = {1.0: "closed", 0.0: "OPEN"}.get(good.get(Quantity.BREAKER, -1.0), "-")
        cells = (
            feed.link.substation,
            feed.link.protocol,
            *values,
            breaker,
            "up" if feed.status.connected else "DOWN",
        )
        table.add_row(
            *map(Text, cells), style="red" if breaker == "OPEN" or not feed.status.connected else None
        )
    return table
