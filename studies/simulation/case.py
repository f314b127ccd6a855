"""What one run of a study is asked to do."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from metropace.config.problems import BadInput
from metropace.config.scenario import Scenario
from metropace.config.site import Site
from metropace.control.registry import METHODS
from metropace.railway.ats import AtsTerms
from metropace.railway.model import Railway
from metropace.railway.regular_service import Service
from metropace.railway.settings.regulation import Driving
from metropace.railway.timetable import Timetable, clock_text
from metropace.studies.limits import DURATION_S, WARM_UP_S

LOOK_AHEAD_S = 600.0  # a regulator looks a few stops ahead
# The plant runs on for at most this long after the measured period. It covers the longest wait that a
# timetable asks of anyone, the ride of a long line, and an hour or two of delay.
LONGEST_RUN_ON_S = 4 * 3600
# Fleet times seconds, in one run. Each is kept in memory, and this many take about a gigabyte.
MOST_TRAIN_SECONDS = 40_000_000
# These stand for the regulation inside the ATS, which knows its timetable and all that its trains report.
# Were they given only what it passes on to us, the baseline would be worse than the line without us.
ATS_OWN_REGULATION = ("none", "flat-out", "conventional", "coasting")


class Period(NamedTuple):
    """A stretch of the service day."""

    start_s: float
    end_s: float


@dataclass(frozen=True)
class Case:
    """One controller, on one fleet and seed."""

    site: Site
    controller: str
    scenario: Scenario
    trains: int | None = None  # the site's own if None
    seed: int = 0
    duration_s: int | None = DURATION_S  # until the last train has finished if None
    warm_up_s: int = WARM_UP_S
    keep_positions: bool = False  # traces and pictures need them; the measures do not
    start_s: float | None = None  # of the measured period; after the warm-up at the site's start if None
    driving: Driving | None = None  # of the ATO; the controller's usual one if None

    @property
    def fleet(self) -> int:
        site = self.site
        return self.trains or (site.service.trains if site.service else len(site.timetable.duties))

    @property
    def period(self) -> Period:
        """Return the measured period, as far as it is known: a whole day ends with its last train."""
        site = self.site
        start_s = site.start_s + self.warm_up_s if self.start_s is None else max(self.start_s, site.start_s)
        if self.duration_s is not None:
            return Period(start_s=start_s, end_s=start_s + self.duration_s)
        return Period(start_s=start_s, end_s=site.service.end_s if site.service else site.timetable.end_s)

    @property
    def railway(self) -> Railway:
        railway = self.site.railway.driven(self.driving or METHODS[self.controller].driving)
        return _seen_from_within(railway) if self.controller in ATS_OWN_REGULATION else railway

    @property
    def control_from_s(self) -> float:
        """Return when the warm-up begins. Until then the plant runs by itself."""
        first_s = self.site.start_s
        return first_s if self.start_s is None else max(first_s, self.start_s - self.warm_up_s)

    def check_start(self) -> None:
        site = self.site
        first_s = site.start_s
        last_s = site.service.end_s if site.service else site.timetable.end_s
        if self.start_s is not None and not first_s // 60 * 60 <= self.start_s < last_s:
            raise BadInput(
                f"`start`: {clock_text(self.start_s)} is outside the service, which runs from "
                f"{clock_text(first_s)} to {clock_text(last_s)}"
            )

    def check_size(self) -> None:
        """Refuse a regular service that would not fit in memory. A listed timetable ends by itself."""
        seconds = self.period.end_s - self.site.start_s
        if self.site.service and self.fleet * seconds > MOST_TRAIN_SECONDS:
            raise BadInput(
                f"{self.fleet} trains for {seconds:,.0f} s are too much for one run: trains times seconds "
                f"must be at most {MOST_TRAIN_SECONDS:,}. Ask for fewer `trains` or a shorter `duration_s`"
            )

    def timetable(self) -> Timetable:
        site = self.site
        if site.service is None:
            if self.trains not in (None, len(site.timetable.duties)):
                raise BadInput(
                    f"{site.path}: timetable.csv fixes the fleet, so `trains` needs a [service] instead"
                )
            return site.timetable
        service = replace(site.service, trains=self.trains or site.service.trains)
        if self.duration_s is None:
            return _laid_out(service, site.railway, until_s=math.inf)
        # The service outlasts the run by a lap, because a planner looks that far ahead.
        last_s = self.control_from_s + self.warm_up_s + self.duration_s + LONGEST_RUN_ON_S
        until_s = last_s + LOOK_AHEAD_S + service.cycle_s(site.railway)
        return _laid_out(replace(service, end_s=math.inf), site.railway, until_s=until_s)


@functools.lru_cache(maxsize=2)
def _seen_from_within(railway: Railway) -> Railway:
    """Return the railway as its ATS knows it. Its trains still act only on what that ATS takes."""
    if railway.ats.gives_all:
        return railway
    return replace(railway, ats=AtsTerms(takes=railway.ats.takes))


@functools.lru_cache(maxsize=1)
def _laid_out(service: Service, railway: Railway, until_s: float) -> Timetable:
    """Keep the last timetable. A fleet's runs come one after another, and all work the same one."""
    return service.timetable(railway, until_s)
