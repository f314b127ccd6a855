"""A study: which runs it takes, and what they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from metropace.config.problems import BadInput
from metropace.control.registry import METHODS
from metropace.railway.settings.regulation import Driving
from metropace.simulators.plant.director import check_named_trains
from metropace.studies.measures import compare
from metropace.studies.measures.results import Comparison, Measures
from metropace.studies.reports.findings import period_text
from metropace.studies.reports.warnings import warnings
from metropace.studies.simulation.batch import Result
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.power_limits import check_stated_limits

MOST_RUNS = 50_000  # days of work for one machine, and about a gigabyte of results


@dataclass(frozen=True)
class Study:
    """Every controller, on every fleet and seed."""

    case: Case  # what they share
    controllers: Sequence[str]
    fleets: Sequence[int | None]
    seeds: Sequence[int]

    def check(self) -> None:
        """Raise BadInput, quickly, for a study that cannot be run."""
        count = len(self.controllers) * len(self.fleets) * len(self.seeds)
        if count > MOST_RUNS:
            raise BadInput(
                f"`controllers`, `trains` and `seeds` together ask for {count:,} runs, "
                f"and a study takes at most {MOST_RUNS:,}"
            )
        largest = replace(self.case, trains=max(self.fleets, key=lambda fleet: fleet or 0))
        largest.check_start()
        largest.check_size()
        check_stated_limits(largest)
        smallest = replace(self.case, trains=min(self.fleets, key=lambda fleet: fleet or 0))
        check_named_trains(self.case.scenario, smallest.timetable())

    def cases(self) -> list[Case]:
        return [
            replace(self.case, controller=name, trains=fleet, seed=seed)
            for fleet in self.fleets
            for name in self.controllers
            for seed in self.seeds
        ]

    def coasting_cases(self) -> list[Case]:
        """Run the baseline again on an ATO that coasts, if that tells the ATO's saving from the daemon's."""
        baseline = compare.BASELINE if compare.BASELINE in self.controllers else self.controllers[0]
        coasting = [name for name in self.controllers if METHODS[name].driving is Driving.COASTING]
        already_run = baseline == compare.BASELINE and compare.COASTING_BASELINE in coasting
        railway = self.case.site.railway
        if railway.network is None or railway.follows_profiles:
            return []
        if not coasting or baseline in coasting or already_run:
            return []
        return [
            replace(self.case, controller=baseline, trains=fleet, seed=seed, driving=Driving.COASTING)
            for fleet in self.fleets
            for seed in self.seeds
        ]


@dataclass(frozen=True)
class Outcome:
    """A study that has been run."""

    study: Study
    results: Sequence[Result]  # of the study's `cases`
    coasting_runs: Sequence[Measures]  # of its `coasting_cases`

    @cached_property
    def runs(self) -> list[Measures]:
        return [result.measures for result in self.results]

    @cached_property
    def comparison(self) -> list[Comparison]:
        return compare.compare(self.runs, self.coasting_runs)

    @cached_property
    def warnings(self) -> list[str]:
        return warnings(self.study.case, self.runs)

    @property
    def opening(self) -> str:
        """Say what was simulated, and how to read the changes."""
        case = self.study.case
        seeds = self.study.seeds
        text = f"{case.site.name}, scenario {case.scenario.name}, simulated from {period_text(self.runs)}"
        if len(seeds) == 1:
            text += f", on seed {seeds[0]} alone."
        elif list(seeds) == list(range(seeds[0], seeds[0] + len(seeds))):
            text += f", as the mean of seeds {seeds[0]} to {seeds[-1]}."
        else:
            text += f", as the mean of seeds {', '.join(map(str, seeds))}."
        if len(self.study.controllers) > 1:
            text += f" Changes are against {compare.baseline_of(self.runs)}"
            has_intervals = any(row.train_km_change_ci_percent is not None for row in self.comparison)
            text += " on the same seed, with 95 % confidence intervals." if has_intervals else "."
        return text
