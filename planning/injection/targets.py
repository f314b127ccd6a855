"""Plans for given targets: Berardinelli's assignment, or the exact one, and then her gaps."""

import math
from collections.abc import Iterable, Sequence

from metropace.planning.injection.plan import InjectionPlan, Move, NoInjectionPlan
from metropace.railway.stabling import Stabling, Target


def berardinelli(targets: Sequence[Target], stabling: Stabling, opening_s: float) -> InjectionPlan:
    """Zone by zone and farthest first, each train takes the nearest entry whose pool still has a train."""
    left = {}
    for name, pool in stabling.pools.items():
        count = pool.capacity if pool.stock is None else pool.stock
        left[name] = math.inf if count is None else count
    if (total := sum(left.values())) < len(targets):
        raise NoInjectionPlan(f"the service needs {len(targets)} trains at once, and the pools hold {total}")

    def nearest(target: Target) -> str:
        entries = stabling.entries
        stocked = [name for name in entries if name in target.running_s and left[entries[name].pool]]
        if not stocked:
            raise NoInjectionPlan(f"no pool with a train left reaches {target.marker} (train {target.train})")
        return min(stocked, key=target.running_s.__getitem__)

    entries = {}
    for target in sorted(targets, key=lambda target: (target.zone, -target.running_s[nearest(target)])):
        entry = entries[target.train] = nearest(target)
        left[stabling.entries[entry].pool] -= 1
    return _spaced(((target, entries[target.train]) for target in targets), stabling, opening_s)


def exact(targets: Sequence[Target], stabling: Stabling, opening_s: float) -> InjectionPlan:
    from metropace.planning.injection.assignment import Option, assign  # the solver is slow to import

    options = [
        Option(target.train, stabling.entries[entry].pool, entry, opening_s - running_s, running_s)
        for target in targets
        for entry, running_s in target.running_s.items()
    ]
    entries = {option.train: option.way for option in assign(options, stabling.pools)}
    return _spaced(((target, entries[target.train]) for target in targets), stabling, opening_s)


def _spaced(choices: Iterable[tuple[Target, str]], stabling: Stabling, opening_s: float) -> InjectionPlan:
    """Injections are only ever delayed: such a train is that much short of its target at opening."""
    moves, last_s = [], -math.inf
    last_at_s = dict.fromkeys(stabling.entries, -math.inf)
    for target, name in sorted(choices, key=lambda choice: -choice[0].running_s[choice[1]]):
        entry, running_s = stabling.entries[name], target.running_s[name]
        nominal_s = opening_s - running_s
        last_s = max(nominal_s, last_s + stabling.dispatching.dispatch_gap_s, last_at_s[name] + entry.gap_s)
        last_at_s[name] = last_s
        moves.append(
            Move(last_s, target.train, entry.pool, name, target.marker, running_s, last_s - nominal_s)
        )
    return InjectionPlan(opening_s, tuple(moves))
