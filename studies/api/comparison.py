"""`compare`: runs against a baseline of the caller's choice."""

from collections.abc import Iterable
from typing import NamedTuple

from metropace.config.problems import BadInput, unknown
from metropace.railway.timetable import clock_text
from metropace.studies.api import arguments
from metropace.studies.api.simulation import SimulationResult, outcome_of
from metropace.studies.measures import compare as comparing
from metropace.studies.measures.equal_service import Pair
from metropace.studies.measures.results import Comparison, Measures
from metropace.studies.reports.wording import counted, run_name

Runs = SimulationResult | Iterable[Measures] | Measures


class _Key(NamedTuple):
    """What tells a run from the others of its study."""

    controller: str
    trains: int
    seed: int


def compare(runs: Runs, baseline: str | Runs | None = None) -> list[Comparison]:
    """Set each run against the baseline's on the same fleet and seed. Raises BadInput.

    runs: a result of `simulate`, or any of its runs.
    baseline: the name of a controller among `runs`; `conventional`, or else the first, by default. Or the
        runs of another study, such as one of the site before a change. If those are of several
        controllers, each run is set against its own controller's.
    """
    own = _by_key("runs", runs)
    if baseline is None or isinstance(baseline, str):
        listed = list(own.values())
        name = comparing.baseline_of(listed) if baseline is None else baseline
        if name not in _controllers(own):
            raise BadInput(f"`baseline`: {unknown('controller', name, _controllers(own))}")
        _pair_up(own, own, name)  # it refuses a run that has no partner
        coasting = outcome_of(runs).coasting_runs if isinstance(runs, SimulationResult) else ()
        return comparing.compare(listed, coasting, name)
    others = _by_key("baseline", baseline)
    controllers = _controllers(others)
    only_controller = controllers[0] if len(controllers) == 1 else None
    return comparing.compare_pairs(_pair_up(own, others, only_controller), coasted=None)


def _by_key(argument: str, runs: Runs) -> dict[_Key, Measures]:
    listed = runs.runs if isinstance(runs, SimulationResult) else arguments.listed(argument, runs)
    if not listed:
        raise BadInput(f"`{argument}`: must not be empty")
    by_key = {}
    for run in listed:
        if not isinstance(run, Measures):
            raise arguments.wrong(argument, "a result of simulate, or a list of its runs", run)
        key = _Key(controller=run.controller, trains=run.trains, seed=run.seed)
        if key in by_key:
            raise BadInput(
                f"`{argument}`: there are two runs of {run_name(run)}. "
                "To compare two studies, give one as `runs` and the other as `baseline`"
            )
        by_key[key] = run
    return by_key


def _controllers(runs: dict[_Key, Measures]) -> list[str]:
    return list(dict.fromkeys(key.controller for key in runs))


def _pair_up(runs: dict[_Key, Measures], others: dict[_Key, Measures], controller: str | None) -> list[Pair]:
    """Pair each run with that of `controller` among the others, or with None that of its own controller."""
    pairs = []
    for key, run in runs.items():
        wanted = key._replace(controller=controller or key.controller)
        if wanted not in others:
            raise BadInput(
                f"`baseline`: there is no run of {wanted.controller} with {counted(key.trains, 'train')} "
                f"on seed {key.seed}, to set {key.controller} against"
            )
        _check_same_period(run, others[wanted])
        pairs.append(Pair(run=run, baseline=others[wanted]))
    return pairs


def _check_same_period(run: Measures, baseline: Measures) -> None:
    """Energies are totals, so a longer period would pass for a loss, and a shorter one for a saving."""
    if _period_text(run) != _period_text(baseline):
        raise BadInput(
            f"`baseline`: {run_name(baseline)} was measured {_period_text(baseline)}, but {run_name(run)} "
            f"{_period_text(run)}. Simulate both over the same period"
        )


def _period_text(run: Measures) -> str:
    """Whole days end when their last trains do, so only their starts are compared."""
    end = "the last train" if run.whole_day else clock_text(run.end_s)
    return f"from {clock_text(run.start_s)} to {end}"
