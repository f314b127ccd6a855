"""Which restrictions belong together, and the order in which to repair them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from metropace.planning.restrictions.losses import Costing, Loss, Stretch

Names = frozenset[str]


class Repair(NamedTuple):
    names: Names
    gain: Loss  # once the repairs before it are done


def touching_pairs(stretches: Sequence[Stretch], train_length_m: float) -> list[Names]:
    """Each with the one before it that reaches furthest, if one train can be in both."""
    pairs, furthest = [], None
    for each in sorted(stretches, key=lambda stretch: stretch.zone):
        if furthest is None or furthest.zone.track != each.zone.track:
            furthest = each
        if each.name != furthest.name and each.zone.start_m <= furthest.zone.end_m + train_length_m:
            pairs.append(frozenset((each.name, furthest.name)))
        if each.zone.end_m > furthest.zone.end_m:
            furthest = each
    return list(dict.fromkeys(pairs))


def groups_of(pairs: Sequence[Names]) -> list[Names]:
    groups: list[Names] = []
    for pair in pairs:
        joined = pair.union(*(group for group in groups if group & pair))
        groups = [*(group for group in groups if not group & pair), joined]
    return groups


def repair_order(
    costing: Costing, names: Sequence[str], pairs: Sequence[Names], worth: Callable[[Loss], float]
) -> list[Repair]:
    """Each step takes the most gain per restriction lifted: from one, a touching pair or a whole group.

    Two that cover each other gain nothing singly, so a choice among single ones would leave them to the end.
    """
    standing = frozenset(names)
    choices = [*(frozenset([name]) for name in names), *pairs, *groups_of(pairs)]
    gains: dict[Names, Loss] = {}
    order = []
    while standing:
        choices = sorted(dict.fromkeys(left for each in choices if (left := each & standing)), key=len)
        gains = {each: gains.get(each) or costing.gain(each, standing) for each in choices}
        # Rounded, so that a tie goes to the smaller choice and not to the last digit.
        best = max(choices, key=lambda each: round(worth(gains[each]) / len(each), 9))
        order.append(Repair(best, gains[best]))
        standing -= best
        changed = best.union(*map(costing.rivals, best))
        gains = {each: gain for each, gain in gains.items() if each.isdisjoint(changed)}
    return order
