"""The demo's live table of trains, commands and substations."""

import asyncio
import logging
from operator import attrgetter

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from metropace.adapters.substations import LinkedSubstation
from metropace.control.reasons import levers_meant
from metropace.control.view import LineView, TrainView
from metropace.railway.commands import Outcome
from metropace.railway.observations import Quality, Quantity
from metropace.railway.timetable import clock_text
from metropace.railway.units import J_PER_KWH, KM_H_PER_M_S
from metropace.service.daemon.daemon import Daemon
from metropace.service.logs import fields_of
from metropace.service.text import encodable

REFRESH_S = 0.5
PIPED_REFRESH_S = 5.0
NOTABLE_DELAY_S = 15
FEWEST_TRAIN_ROWS = 3
OTHER_ROWS = 8  # of the heading, the tables' headers and the footer
# Each column of the substations' table, with the size of its unit in SI.
UNITS = {Quantity.VOLTAGE: 1.0, Quantity.CURRENT: 1.0, Quantity.POWER: 1e3, Quantity.ENERGY: J_PER_KWH}
BREAKER_STATES = {1.0: "closed", 0.0: "OPEN"}


class Board(logging.Handler):
    """It redraws the table. On a terminal it takes the logs too, which would otherwise tear it."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._last_event = ""

    def emit(self, record: logging.LogRecord) -> None:
        fields = [f"{key}={value}" for key, value in fields_of(record).items()]
        self._last_event = " ".join([record.getMessage(), *fields])

    async def show(self, daemon: Daemon, url: str) -> None:
        """Show the table until cancelled. Into a pipe, print it whole every few seconds."""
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
        rows = (
            None
            if room is None
            else max(FEWEST_TRAIN_ROWS, room - len(daemon.links.substations) - OTHER_ROWS)
        )
        tables = [_trains(daemon.view, rows)]
        if daemon.feeds:
            tables.append(_substations(daemon.links.substations))
        return Group(
            Text(heading, style="bold", no_wrap=True),
            Group(*tables),
            Text(f"Console: {url}", no_wrap=True),
            Text("Metrics at /metrics there. Ctrl-C stops", style="dim", no_wrap=True),
            Text(encodable(self._last_event), style="dim", no_wrap=True, overflow="ellipsis"),
        )


def _table(*columns: str) -> Table:
    """Start a table. A column whose name starts with > is set to the right."""
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="underline")
    for name in columns:
        table.add_column(
            name.lstrip(">"), justify="right" if name[0] == ">" else "left", no_wrap=name != "Why"
        )
    return table


def _trains(view: LineView, rows: int | None) -> RenderableType:
    """List the trains by name. If there are too few rows for all, the latest trains get them."""
    late = [train for train in view.trains.values() if _is_late(train)]
    others = [train for train in view.trains.values() if not _is_late(train)]
    shown = (sorted(late, key=attrgetter("delay_s"), reverse=True) + others)[:rows]
    table = _table("Train", "Where", ">km/h", ">Plan", ">Timetable", "Release", ">Level", "Why")
    for train in sorted(shown, key=attrgetter("name")):
        cells = [Text(encodable(cell), no_wrap=True, overflow="ellipsis") for cell in _cells(view, train)]
        table.add_row(*cells, style="yellow" if _is_late(train) else None)
    hidden = len(view.trains) - len(shown)
    return Group(
        table, Text(f"and {hidden} more, which a taller window shows" if hidden else "", style="dim")
    )


def _is_late(train: TrainView) -> bool:
    return train.delay_s > NOTABLE_DELAY_S


def _cells(view: LineView, train: TrainView) -> list[str]:
    report = train.report
    has_timetable = view.railway.ats.gives_timetable
    cells = [
        train.name,
        f"{'at' if report.at_stop else 'to'} {report.stop}",
        f"{'~' if report.uncertainty else ''}{report.speed_m_s * KM_H_PER_M_S:.0f}",
        f"{round(train.delay_s):+} s" if view.sending or not has_timetable else "-",
        f"{round(train.timetable_delay_s):+} s" if has_timetable else "-",
    ]
    command = train.command if report.at_stop else train.left_on
    if command:
        meant = levers_meant(command.reason, view.levers)
        cells.append(clock_text(command.earliest_departure_s) if meant.departure else "-")
        cells.append(str(command.level) if meant.level else "-")
        cells.append(command.reason)
    return cells


def _substations(substations: list[LinkedSubstation]) -> Table:
    table = _table("Substation", "Protocol", ">V", ">A", ">kW", ">kWh", "Breaker", "Link")
    for substation in substations:
        good = {
            name: each.value for name, each in substation.readings().items() if each.quality is Quality.GOOD
        }
        breaker = BREAKER_STATES.get(good[Quantity.BREAKER], "-") if Quantity.BREAKER in good else "-"
        cells = [substation.name, " ".join(dict.fromkeys(feed.link.protocol for feed in substation.feeds))]
        for quantity, unit in UNITS.items():
            cells.append(f"{good[quantity] / unit:7.0f}" if quantity in good else "-")
        cells += [breaker, "up" if substation.connected else "DOWN"]
        is_wrong = breaker == "OPEN" or not substation.connected
        table.add_row(*map(Text, cells), style="red" if is_wrong else None)
    return table
