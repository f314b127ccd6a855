"""Bring each of a timetable's trains from a pool to its first call, and back after its last."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from metropace.planning.injection.assignment import Option, assign
from metropace.planning.injection.occupation import SLACK_S, Occupation, mirrored
from metropace.planning.injection.paths import Pace, Path
from metropace.planning.injection.plan import InjectionPlan, Move, NoInjectionPlan
from metropace.railway.model import Railway
from metropace.railway.stabling import EMPTY_ROUTE, Stabling
from metropace.railway.timetable import Call, Timetable, Trip, clock_text

Duties = Mapping[str, list[Call]]
Runs = dict[Option, list[Call]]


def from_timetable(
    railway: Railway, timetable: Timetable, stabling: Stabling, opening_s: float
) -> InjectionPlan:
    """An option for which the other trains leave no way is dropped, and the pools are chosen again."""
    duties = {
        name: [Call(visit.stop, visit.arrival_s, visit.departure_s) for visit in duty.visits]
        for name, duty in timetable.duties.items()
    }
    paths = dict(_options(railway, timetable, stabling, duties))
    for train, calls in duties.items():
        _require_way(paths, train, True, f"no entry leads to {calls[0].stop}, where train {train} begins")
        _require_way(paths, train, False, f"no legs lead to a pool from {calls[-1].stop}, where {train} ends")
    chosen = assign(list(paths), stabling.pools)
    while True:
        runs, blocked = _thread(railway, stabling, duties, {option: paths[option] for option in chosen})
        if not blocked:
            break
        for option in blocked:
            del paths[option]
            cause = (
                f"the other trains leave no way for train {option.train} {'from' if option.out else 'to'} "
                f"pool {option.pool} with injection.clearance_s = {stabling.dispatching.clearance_s:g}"
            )
            _require_way(paths, option.train, option.out, cause)
        try:
            chosen = assign(list(paths), stabling.pools)
        except NoInjectionPlan:
            raise NoInjectionPlan(cause) from None
    plan = _plan(timetable, stabling, opening_s, runs, paths)
    _check_pools(plan, stabling)
    return plan


def _require_way(paths: Mapping[Option, Path], train: str, out: bool, cause: str) -> None:
    if not any(option.train == train and option.out == out for option in paths):
        raise NoInjectionPlan(cause)


def _options(
    railway: Railway, timetable: Timetable, stabling: Stabling, duties: Duties
) -> Iterator[tuple[Option, Path]]:
    pace, turnaround_s = Pace(railway, timetable, stabling), stabling.dispatching.turnaround_s
    pools = {entry.from_stop: entry.pool for entry in stabling.entries.values()}
    names = {(entry.from_stop, entry.to_stop): name for name, entry in stabling.entries.items()}
    ways = [(True, pools[leg[0]], name, pace.paths(leg, True)) for leg, name in names.items()]
    ways += [
        (False, pools[leg[1]], leg[0], pace.paths(leg, False)) for leg in railway.line.legs if leg[1] in pools
    ]
    for train, calls in duties.items():
        first, last = calls[0], calls[-1]
        # A duty that already begins or ends in a pool is left as it is.
        if first.stop in pools:
            way = names.get((first.stop, calls[1].stop), calls[1].stop)
            yield Option(train, pools[first.stop], way, first.departure_s, 0), Path((first.stop,), (), ())
        if last.stop in pools:
            option = Option(train, pools[last.stop], calls[-2].stop, last.arrival_s + turnaround_s, 0, False)
            yield option, Path((last.stop,), (), ())
        for out, pool, way, paths in ways:
            if path := paths.get((first if out else last).stop):
                leaves_s = math.floor(first.arrival_s - path.time_s + SLACK_S)
                back_s = math.ceil(last.departure_s + path.time_s - SLACK_S)
                time_s = leaves_s if out else back_s + turnaround_s
                yield Option(train, pool, way, time_s, path.time_s, out), path


def _thread(
    railway: Railway, stabling: Stabling, duties: Duties, paths: Mapping[Option, Path]
) -> tuple[Runs, list[Option]]:
    """The calls of each empty run, and the options that have no way."""
    runs: Runs = {}
    blocked: list[Option] = []
    sent = [(-option.time_s, option.way) for option in paths if option.out and not paths[option].runs_s]
    whole = dict(duties)
    for out in (True, False):
        view = {train: mirrored(calls) if out else calls for train, calls in whole.items()}
        occupation = Occupation(railway.line, stabling.dispatching.clearance_s, list(view.values()))
        # The train that is nearest its pool leads the way.
        for option in sorted(
            (o for o in paths if o.out == out), key=lambda o: -o.time_s if out else o.time_s
        ):
            last, path = view[option.train][-1], paths[option]
            admit = partial(_dispatch_s, stabling, sent if out else [], option.way)
            calls = occupation.thread(last, path, admit) if path.runs_s else [last]
            if calls is None:
                blocked.append(option)
            elif out:
                sent.append((calls[-1].arrival_s, option.way))
                runs[option] = mirrored(calls)
                whole[option.train] = runs[option] + whole[option.train][1:]
            else:
                runs[option] = calls
    return runs, blocked


def _dispatch_s(stabling: Stabling, sent: Sequence[tuple[float, str]], way: str, time_s: float) -> float:
    """The first whole second that keeps the gaps to the injections so far, in mirrored time."""
    any_s = stabling.dispatching.dispatch_gap_s
    own_s = max(any_s, stabling.entries[way].gap_s) if sent else 0.0
    gaps_s = ((at_s, own_s if other == way else any_s) for at_s, other in sent)
    time_s = math.ceil(time_s - SLACK_S)
    for start_s, end_s in sorted((at_s - gap_s, at_s + gap_s) for at_s, gap_s in gaps_s):
        if start_s < time_s < end_s:
            time_s = math.ceil(end_s)
    return float(time_s)


def _plan(
    timetable: Timetable, stabling: Stabling, opening_s: float, runs: Runs, paths: Mapping[Option, Path]
) -> InjectionPlan:
    injections, withdrawals, trips = [], [], list(timetable.trips)
    taken = {trip.id for trip in trips}
    for option, calls in runs.items():
        train, pool, way, nominal_s, _, out = option
        visits, place = timetable.duties[train].visits, paths[option].stops[0]
        if out:
            time_s = calls[0].departure_s
            running_s = max(visits[0].arrival_s, opening_s) - time_s if len(calls) > 1 else 0.0
            injections.append(Move(time_s, train, pool, way, place, running_s, time_s - nominal_s))
        else:
            time_s = calls[-1].arrival_s
            running_s = max(time_s - visits[-1].departure_s, 0.0)
            shift_s = time_s + stabling.dispatching.turnaround_s - nominal_s
            withdrawals.append(Move(time_s, train, pool, way, place, running_s, shift_s))
        if len(calls) > 1:
            name = f"{train}-{'out' if out else 'in'}"
            while name in taken:
                name += "'"
            taken.add(name)
            trips.append(Trip(name, EMPTY_ROUTE, train, tuple(calls)))
    trips.sort(key=lambda trip: (trip.train, trip.calls[0].departure_s))
    return InjectionPlan(
        opening_s, tuple(sorted(injections)), tuple(sorted(withdrawals)), Timetable(tuple(trips))
    )


def _check_pools(plan: InjectionPlan, stabling: Stabling) -> None:
    """The pools were chosen before any train had to wait for another."""
    for name, pool in stabling.pools.items():
        stock = plan.overnight(name) if pool.stock is None else pool.stock
        room = math.inf if pool.capacity is None else pool.capacity
        for time_s, away in plan.trains_out(name):
            if not 0 <= stock - away <= room or stock > room:
                raise NoInjectionPlan(
                    f"pool {name} runs out of trains or of room at {clock_text(time_s)}: "
                    "raise its stock, its capacity or injection.turnaround_s"
                )
