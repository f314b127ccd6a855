"""A small ATS on a free port, and what it serves."""

import contextlib
from datetime import datetime, timedelta, timezone
from types import SimpleNamespace

from metropace.adapters.ats import create_adapter
from metropace.adapters.link import PlantClock, Timeouts
from metropace.config.links import LOOPBACK, AtsLink
from metropace.railway.ats import AtsTerms
from metropace.railway.commands import Command, Outcome
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.simulators.servers.ats import AtsServer
from metropace.studies.bench.loopback import free_port
from support.links import serving

FULL_TERMS = AtsTerms()
DAY = datetime(2026, 3, 2, tzinfo=timezone(timedelta(hours=-3)))
TIMETABLE = Timetable(
    (Trip("101", "west", "T1", (Call("Luz", 21600.0, 21630.0), Call("República", 21720.0, 21745.0))),)
)
STANDING = TrainReport("T1", "101", "Luz", True, False, "1", 120.5, 0.0, 21601.0, None, 21610.0, Quality.GOOD)
RUNNING = TrainReport(
    "T2", "102", "Butantã", False, True, "2", 8000.0, 17.5, 21500.0, 21530.0, 21609.0, Quality.QUESTIONABLE
)
TRAFFIC = Traffic(21610.0, (STANDING, RUNNING), (Restriction("1", 9500.0, 9800.0, 7.0),))
COMMAND = Command("T1", "101", "Luz", 21640.5, 2, 7, 21700.0, 1_800_000_000_000, "headway")


def ats_adapter(port, credentials=None, terms=FULL_TERMS, **timeouts):
    clock = PlantClock(timeouts=Timeouts(**timeouts))
    return create_adapter(AtsLink(LOOPBACK, port, credentials=credentials, terms=terms), clock)


@contextlib.asynccontextmanager
async def serving_ats(credentials=None, timetable=TIMETABLE):
    """It applies every command."""
    port, commands = free_port(), []

    def apply(command):
        commands.append(command)
        return Outcome.APPLIED

    async with serving(AtsServer(LOOPBACK, port, DAY, apply, credentials)) as server:
        await server.publish(timetable, TRAFFIC)
        yield SimpleNamespace(port=port, commands=commands, server=server)
