"""Everything fixed about a railway, and the level tables that follow from it."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from metropace.railway.ats import AtsTerms
from metropace.railway.demand import Demand
from metropace.railway.line import LegKey, Line, Restriction, StopKind
from metropace.railway.network import Network
from metropace.railway.own_levels import OwnLevels
from metropace.railway.physics.course import Course, build_course
from metropace.railway.physics.listed_runs import Fit, fit_profile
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
    own_levels: OwnLevels | None = None  # in place of `levels.margins_percent`

    @property
    def stale_s(self) -> float:
        """Return the age at which a report is no longer used. A slow ATS may miss one report unharmed."""
        return self.settings.limits.stale_s + 2 * (self.ats.period_s - 1)

    @cached_property
    def courses(self) -> Mapping[LegKey, Course]:
        line = self.line
        return {key: build_course(leg, line.tracks[leg.track], self.stock) for key, leg in line.legs.items()}

    @cached_property
    def flat_out_s(self) -> Mapping[LegKey, float]:
        """Return the least time in which the train can run each leg. The fastest level may take longer."""
        return {key: flat_out(course).run_s for key, course in self.courses.items()}

    @cached_property
    def level_names(self) -> tuple[str, ...]:
        """Return what the site calls each level, fastest first. Without a list, that is its number."""
        if self.own_levels:
            return self.own_levels.names
        return tuple(map(str, range(len(self.settings.levels.margins_percent))))

    @property
    def level_count(self) -> int:
        """Return the number of levels, which the tables of all legs share."""
        return len(self.level_names)

    @cached_property
    def unlisted_legs(self) -> tuple[LegKey, ...]:
        """Return the legs whose levels come from `margins_percent`, because the site lists none."""
        return tuple(key for key in self.line.legs if key not in self._listed_times_s)

    @cached_property
    def margins_percent(self) -> tuple[float, ...]:
        """Return each level's margin over flat out on the unlisted legs.

        These are the settings' margins, if there is one for each level, or else the listed legs' medians.
        """
        stated = self.settings.levels.margins_percent
        if len(stated) == self.level_count:
            return stated
        by_leg = [
            [100 * (run_s / self.flat_out_s[key] - 1) for run_s in times_s]
            for key, times_s in self._listed_times_s.items()
        ]
        return tuple(statistics.median(margins) for margins in zip(*by_leg, strict=True))

    @cached_property
    def level_times_s(self) -> Mapping[LegKey, tuple[float, ...]]:
        """Return each leg's running time on each level, fastest first. Two levels may take the same."""
        factors = [1 + margin / 100 for margin in self.margins_percent]
        return {
            key: self._listed_times_s.get(key) or tuple(least_s * factor for factor in factors)
            for key, least_s in self.flat_out_s.items()
        }

    @cached_property
    def _listed_times_s(self) -> Mapping[LegKey, tuple[float, ...]]:
        """Return the listed times, raised where the modelled train cannot keep them."""
        own = self.own_levels
        if own is None:
            return {}
        return {
            key: tuple(max(level.run_s, self.flat_out_s[key]) for level in own.on_leg(key))
            for key in own.legs
        }

    def level_on(self, key: LegKey, level: int) -> int:
        """Return this level, or the one that stands in for it on a leg that lacks it."""
        own = self.own_levels
        return own.driven_for(key, level).number if own and key in own.legs else level

    @cached_property
    def profile_fits(self) -> Mapping[LegKey, Mapping[int, Fit]]:
        """Return the runs that follow a listed speed profile, by leg and level."""
        listed = self.own_levels.legs if self.own_levels else {}
        return {
            key: {
                level.number: fit_profile(course, level.profile, self.level_times_s[key][level.number])
                for level in listed.get(key, ())
                if level.profile
            }
            for key, course in self.courses.items()
        }

    @cached_property
    def follows_profiles(self) -> bool:
        """Tell whether every run has a listed profile, so that `levels.driving` has no effect."""
        own = self.own_levels
        if own is None or self.unlisted_legs:
            return False
        return all(level.profile for levels in own.legs.values() for level in levels)

    @property
    def driving_name(self) -> str:
        """Return the word by which results say how the levels were driven."""
        return "listed" if self.follows_profiles else self.settings.levels.driving.value

    @cached_property
    def levels(self) -> LevelTable:
        """Return each leg's run on each level, as the ATO drives it."""
        return {key: self._runs(key) for key in self.courses}

    def _runs(self, key: LegKey) -> tuple[Run, ...]:
        modelled = coasting_run if self.settings.levels.driving is Driving.COASTING else ceiling_run
        runs = {level: fit.run for level, fit in self.profile_fits[key].items()}
        driven = [self.level_on(key, level) for level in range(self.level_count)]
        for level in driven:
            if level not in runs:
                runs[level] = modelled(self.courses[key], self.level_times_s[key][level])
        return tuple(runs[level] for level in driven)

    def fastest_run(self, course: Course) -> Run:
        """Return the fastest level's run over one of the courses, whose limits may have been lowered."""
        fastest = flat_out(course)  # raises if the train would stall on a climb
        if self.own_levels is None:
            return fastest
        return run_under(course, self.levels[course.leg.from_stop, course.leg.to_stop][0].speed_m_s)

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

    def usual_run_s(self, leg: LegKey) -> float:
        """Return the time that the ATS usually allows for a leg."""
        fastest_s = self.level_times_s[leg][0]
        return max(self.ats.listed_runs_s.get(leg, fastest_s * (1 + self.ats.running_margin)), fastest_s)

    def levels_under(self, restrictions: tuple[Restriction, ...]) -> LevelTable:
        """Return the level table under restrictions. The ATO keeps its speeds, and slows where it must."""
        table = dict(self.levels)
        for key, course in self.courses.items():
            if (restricted := course.restricted(restrictions)) is not course:
                flat_out(restricted)  # raises if the train would now stall on a climb
                table[key] = tuple(run_under(restricted, run.speed_m_s) for run in table[key])
        return table

    def driven(self, driving: Driving) -> "Railway":
        """Return this railway with an ATO that drives in this way wherever no profile is listed."""
        if driving is self.settings.levels.driving or self.follows_profiles:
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
