"""Everything fixed about a railway, and the level tables that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from metropace.railway.ats import AtsTerms
from metropace.railway.demand import Demand
from metropace.railway.line import LegKey, Line, Restriction, StopKind
from metropace.railway.network import Network
from metropace.railway.physics.course import Course, build_course
from metropace.railway.physics.runs import Run, ceiling_run, coasting_run, flat_out, run_under
from metropace.railway.settings.regulation import Driving, Settings
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.stock import RollingStock

LevelTable = Mapping[LegKey, tuple[Run, ...]]  # fastest first


@dataclass(frozen=True, eq=False)
class Railway:
    """A railway never changes, so what follows from it is worked out once, when first asked for."""

    line: Line
    stock: RollingStock
    network: Network | None = None
    settings: Settings = Settings()  # noqa: RUF009  (immutable)
    demand: Demand | None = None
    timetabling: Timetabling = Timetabling()  # noqa: RUF009  (immutable)
    ats: AtsTerms = AtsTerms()  # noqa: RUF009  (immutable)

    @property
    def stale_s(self) -> float:
        """Return the age at which a report is no longer used. A slow ATS may miss one report unharmed."""
        return self.settings.limits.stale_s + 2 * (self.ats.period_s - 1)

    @cached_property
    def courses(self) -> Mapping[LegKey, Course]:
        line = self.line
        return {key: build_course(leg, line.tracks[leg.track], self.stock) for key, leg in line.legs.items()}

    @cached_property
    def level_times_s(self) -> Mapping[LegKey, tuple[float, ...]]:
        """Return each leg's running time on each level, fastest first."""
        factors = [1 + margin / 100 for margin in self.settings.levels.margins_percent]
        fastest_s = {key: flat_out(course).run_s for key, course in self.courses.items()}
        return {key: tuple(run_s * factor for factor in factors) for key, run_s in fastest_s.items()}

    @cached_property
    def levels(self) -> LevelTable:
        """Return each leg's run on each level, as the ATO drives it."""
        run = coasting_run if self.settings.levels.driving is Driving.COASTING else ceiling_run
        return {
            key: tuple(run(self.courses[key], run_s) for run_s in times_s)
            for key, times_s in self.level_times_s.items()
        }

    @cached_property
    def extra_dwells_s(self) -> Mapping[str, float]:
        """Return what passengers usually add to each stop's least dwell."""
        extra_s = self.settings.full.extra_dwell_s
        return {
            name: extra_s if stop.kind is StopKind.PLATFORM else 0.0 for name, stop in self.line.stops.items()
        }

    @cached_property
    def needed_dwells_s(self) -> Mapping[str, float]:
        """Return the dwell that a train usually needs at each stop."""
        return {name: stop.min_dwell_s + self.extra_dwells_s[name] for name, stop in self.line.stops.items()}

    def levels_under(self, restrictions: tuple[Restriction, ...]) -> LevelTable:
        """Return the level table under restrictions. The ATO keeps its speeds, and slows where it must."""
        table = dict(self.levels)
        for key, course in self.courses.items():
            if (restricted := course.restricted(restrictions)) is not course:
                flat_out(restricted)  # raises if the train would now stall on a climb
                table[key] = tuple(run_under(restricted, run.speed_m_s) for run in table[key])
        return table

    def driven(self, driving: Driving) -> "Railway":
        """Return this railway with an ATO that drives in this way."""
        if driving is self.settings.levels.driving:
            return self
        return self._driven_otherwise

    @cached_property
    def _driven_otherwise(self) -> "Railway":
        (driving,) = set(Driving) - {self.settings.levels.driving}
        levels = self.settings.levels.model_copy(update={"driving": driving})
        return replace(self, settings=self.settings.model_copy(update={"levels": levels}))


def slowest_level_within(times_s: tuple[float, ...], allowed_s: float) -> int:
    """Return the slowest level that takes no longer than allowed, or the fastest if none does."""
    level = len(times_s) - 1
    while level and times_s[level] > allowed_s:
        level -= 1
    return level
