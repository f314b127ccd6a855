"""Moving-block protection.

A train must be able to halt a train's length and a margin behind the one ahead on its leg, as if that one
stood still, and as far short of its stop until it has a berth there and the last train in it has drawn
clear. Distances are compared on odometers, so the same rule serves plain track, merges and reversals.
"""

import math
from typing import NamedTuple

import numpy as np

from metropace.railway.line import Leg, LegKey
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Records, kernel

NOBODY, NO_BERTH = -1, -2
IN_BERTH, ON_LEG = 0, 1
FAR_M = 1e5

_BLOCK = np.dtype(
    [
        ("origin", "f8"),  # the odometer at the start of its leg
        ("length", "f8"),  # of its leg
        ("ahead", "i8", 2),  # the last train to claim the same berth, and the last to take the same leg
        ("ahead_at_stop", "f8", 2),  # what their odometers read at the stop
        ("too_close", "i8"),
        ("checked", "i8"),  # whether it is now braking or standing for another train
    ]
)


class _Claim(NamedTuple):
    """The last train to take a leg or a berth, and what its odometer will read at the stop."""

    train: int = NOBODY
    at_stop_m: float = 0.0
    leave_s: float = -math.inf  # by the timetable


@kernel
def _room(blocks: Records, movers: Records, train: int) -> float:
    """Return how far along its leg lies the front of the nearest train that it must keep behind."""
    block = blocks[train]
    beyond = 0.0 if block["ahead"][IN_BERTH] == NO_BERTH else FAR_M
    for slot in range(2):
        ahead = block["ahead"][slot]
        if ahead >= 0:
            past_stop = blocks[ahead]["origin"] + movers[ahead]["distance"] - block["ahead_at_stop"][slot]
            if slot == IN_BERTH:  # it may be on another leg, so it counts as already there
                beyond = min(beyond, max(past_stop, 0.0))
            elif past_stop < -1e-6:  # once in its own berth, it is out of the way
                beyond = min(beyond, past_stop)
    return float(block["length"] + beyond)


@kernel
def _grant(blocks: Records, movers: Records, train_m: float, margin_m: float) -> bool:
    anyone_checked = False
    for train in range(len(movers)):
        mover = movers[train]
        block = blocks[train]
        block["checked"] = 0
        if mover["cells"]:
            room = _room(blocks, movers, train)
            authority = mover["authority"] = room - train_m - margin_m
            if mover["distance"] > room - train_m:
                block["too_close"] += 1
            halt = mover["distance"] + mover["speed"] * (1 + mover["speed"] / (2 * mover["sure_braking"]))
            if authority < block["length"] and authority < halt + margin_m:
                block["checked"] = 1
                anyone_checked = True
    return anyone_checked


class Protection:
    """Which train each one follows, on its leg and into its berth."""

    def __init__(self, railway: Railway, movers: Records) -> None:
        self._train_m = float(railway.stock.length_m)
        self._margin_m = float(railway.settings.limits.separation_m)
        self._movers = movers
        self._blocks = np.zeros(len(movers), _BLOCK)
        self._origins_m = self._blocks["origin"]
        self._lengths_m = self._blocks["length"]
        self._ahead = self._blocks["ahead"]
        self._ahead_at_stop_m = self._blocks["ahead_at_stop"]
        self._distances_m = movers["distance"]
        self._berths = {name: [_Claim()] * stop.berths for name, stop in railway.line.stops.items()}
        self._last_on: dict[LegKey, _Claim] = dict.fromkeys(railway.line.legs, _Claim())

    @property
    def seconds_too_close(self) -> int:
        return int(self._blocks["too_close"].sum())

    def grant_authorities(self) -> list[int]:
        """Set each running train's movement authority, and return those that another is holding back."""
        anyone_checked = _grant(self._blocks, self._movers, self._train_m, self._margin_m)
        return np.flatnonzero(self._blocks["checked"]).tolist() if anyone_checked else []

    def set_out(self, train: int, leg: Leg, leave_s: float | None) -> bool:
        """Take the leg, if the train can clear its own platform on the way.

        With `leave_s`, when it is due to leave the next stop, it claims a berth there too.
        """
        origin_m = self._odometer_m(train)
        at_stop_m = origin_m + leg.length_m
        key = (leg.from_stop, leg.to_stop)
        self._lengths_m[train] = leg.length_m
        self._follow(train, ON_LEG, self._last_on[key])
        self._follow(
            train, IN_BERTH, _Claim(train=NO_BERTH) if leave_s is None else self._next_free(leg.to_stop)
        )
        if self._authority_m(train) < min(self._train_m, leg.length_m):
            return False
        if leave_s is not None:
            self._claim(train, leg.to_stop, _Claim(train=train, at_stop_m=at_stop_m, leave_s=leave_s))
        self._origins_m[train] = origin_m
        self._distances_m[train] = 0.0
        self._last_on[key] = _Claim(train=train, at_stop_m=at_stop_m)
        return True

    def claim_berth(self, train: int, stop: str, leave_s: float) -> None:
        """Claim a berth for a train that set out without one. Those on one leg must claim in order."""
        at_stop_m = float(self._origins_m[train] + self._lengths_m[train])
        self._claim(train, stop, _Claim(train=train, at_stop_m=at_stop_m, leave_s=leave_s))

    def reserve(self, train: int, stop: str, leave_s: float) -> None:
        """Claim a berth at the stop where the train will enter service."""
        self._follow(train, ON_LEG, _Claim())
        self.claim_berth(train, stop, leave_s)

    def may_enter(self, train: int) -> bool:
        return self._authority_m(train) >= 0

    def remove(self, train: int) -> None:
        self._origins_m[train] += FAR_M

    def _claim(self, train: int, stop: str, claim: _Claim) -> None:
        berths = self._berths[stop]
        last = self._next_free(stop)
        self._follow(train, IN_BERTH, last)
        berths[berths.index(last)] = claim

    def _next_free(self, stop: str) -> _Claim:
        """Return the last claim on a berth that is free, or else on the one that is due to be free first."""
        berths = self._berths[stop]
        if len(berths) == 1:
            return berths[0]
        clear_m = self._train_m + self._margin_m

        def taken(claim: _Claim) -> bool:
            return claim.train != NOBODY and self._odometer_m(claim.train) - claim.at_stop_m < clear_m

        return min(berths, key=lambda claim: (taken(claim), claim.leave_s))

    def _follow(self, train: int, slot: int, claim: _Claim) -> None:
        self._ahead[train, slot] = NOBODY if claim.train == train else claim.train
        self._ahead_at_stop_m[train, slot] = claim.at_stop_m

    def _authority_m(self, train: int) -> float:
        return _room(self._blocks, self._movers, train) - self._train_m - self._margin_m

    def _odometer_m(self, train: int) -> float:
        return float(self._origins_m[train] + self._distances_m[train])
