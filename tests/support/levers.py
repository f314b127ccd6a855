"""Line 4 behind other kinds of ATS, run in closed loop."""

from dataclasses import replace
from typing import NamedTuple

from metropace.config.scenario import Disobedience, load_scenario
from metropace.railway.blocks import Blocks
from metropace.studies.simulation.loop import Case, ClosedLoop


def with_ats(site, **terms):
    return replace(site, railway=replace(site.railway, ats=replace(site.railway.ats, **terms)))


def by_blocks(site):
    """Its ATS gives 300 m blocks every 5 s, and nothing else."""
    blocks = Blocks.of_length(site.railway.line.tracks.values(), 300)
    return with_ats(
        site, period_s=5, blocks=blocks, gives_speed=False, gives_ready=False, gives_timetable=False
    )


def disobedience(at_s=0, **keys):
    return Disobedience(kind="disobedience", at_s=at_s, **keys)


class Line(NamedTuple):
    """A closed loop, with every command that its controller has decided."""

    loop: ClosedLoop
    commands: list

    @property
    def controller(self):
        return self.loop.controller

    def run(self, seconds):
        """Return the names of all the alarms that stood meanwhile."""
        alarms = set()
        for _ in range(seconds):
            self.loop.step()
            alarms.update(self.controller.alarms)
        return alarms

    def run_until(self, condition, within_s):
        for _ in range(within_s):
            self.loop.step()
            if condition():
                return
        raise AssertionError(f"not within {within_s} s; the alarms are {self.controller.alarms}")


def line_of(site, controller, scenario="everyday", events=(), trains=19, change=lambda seen: seen, **story):
    """`change` may alter each snapshot, and `story` replaces fields of the scenario."""
    commands = []

    def wrap(step):
        def changed(snapshot):
            decision = step(change(snapshot))
            commands.extend(decision.commands)
            return decision

        return changed

    played = load_scenario(scenario, site)
    played = replace(played, events=(*played.events, *events), **story)
    return Line(ClosedLoop(Case(site, controller, played, trains=trains), wrap), commands)
