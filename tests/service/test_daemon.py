"""The daemon when its own parts fail."""

import asyncio
import json
import logging
from dataclasses import replace

from metropace.adapters.link import LinkStatus
from metropace.config.links import LOOPBACK
from metropace.config.schema import Mode
from metropace.config.site import load_site
from metropace.railway.commands import Command, Outcome
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.outbox import Outbox
from metropace.service.logs import JsonFormatter
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.rig import calm_bench
from metropace.studies.bench.waiting import running, until
from support.sites import SAMPLE

COMMAND = Command("A", "A1", "Pátio", 100.0, 0, sequence=1, expiry_s=130.0, epoch=1, reason="on time")


class ScriptedAts:
    def __init__(self, *answers):
        self.answers, self.batches = list(answers), []
        self.status = LinkStatus("ats", "scripted", connected=True)

    async def send(self, commands):
        self.batches.append(commands)
        if isinstance(answer := self.answers.pop(0), Exception):
            raise answer
        return [answer] * len(commands)


def outbox_to(ats, may_send=lambda _: True):
    return Outbox(ats, may_send, lambda *_: None)


async def post(outbox, commands, now_s):
    outbox.post(commands, now_s)
    await asyncio.sleep(0)  # the scripted ATS answers at once


async def test_an_unanswered_command_is_repeated_until_it_is_answered():
    ats = ScriptedAts(Outcome.UNANSWERED, RuntimeError("an adapter's bug"), Outcome.APPLIED)
    outbox = outbox_to(ats)
    async with running(outbox.run()):
        await post(outbox, [COMMAND], 100)
        for now_s in range(101, 105):
            await post(outbox, [], now_s)
    assert ats.batches == [[COMMAND]] * 3


async def test_an_unanswered_command_is_dropped_when_it_is_replaced_or_expires():
    ats, newer = ScriptedAts(*[Outcome.UNANSWERED] * 3), COMMAND._replace(sequence=2)
    outbox = outbox_to(ats)
    async with running(outbox.run()):
        await post(outbox, [COMMAND], 100)
        await post(outbox, [newer], 101)
        await post(outbox, [], 130)
    assert ats.batches == [[COMMAND], [newer]]


async def test_a_lasting_failure_of_the_controller_is_logged_once_and_the_cycle_goes_on(monkeypatch, caplog):
    site = on_loopback(replace(load_site(SAMPLE), links=()))
    daemon = Daemon(site, "rt", speed=50)
    monkeypatch.setattr(daemon.controller, "step", lambda _: 1 / 0)
    async with calm_bench(site).serving(), running(daemon.run()):
        await until(lambda: daemon.failures > 3)
    (record,) = (record for record in caplog.records if record.levelno == logging.ERROR)
    entry = json.loads(JsonFormatter().format(record))
    assert (entry["level"], entry["event"]) == ("error", "cycle failed")
    assert "ZeroDivisionError" in entry["traceback"]


def test_the_demo_never_uses_the_sites_addresses():
    site = on_loopback(load_site(SAMPLE))
    assert {link.host for link in (site.ats, *site.links)} == {LOOPBACK}
    assert len({link.port for link in (site.ats, *site.links)} - {102, 502, 4840, 4841}) == 4
    assert site.daemon.mode is Mode.LIVE
