"""The live search on the straight line, against hand calculations and against brute force.

Train A is to leave S0 at 1000, which is now. A second late costs 8 J/kg, or 1.6 MJ, and twice that at the
last stage. Level 1 saves 7.2 MJ and takes 6 s longer.
"""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from metropace.control.energy.costs import Stage
from metropace.control.energy.partners import Partners, Purpose
from metropace.control.energy.profiles import NO_ROW, ExpectedRun, Profiles
from metropace.control.energy.search import Choice, DepartureSearch
from metropace.railway.directives import PowerLimit
from support.straight_line import LENGTH_M, NETWORK, SUBSTATION_OHM, TRACK_OHM_M, VOLTS, straight_railway

NOW_S = 1000.0
RAILWAY = straight_railway(limits={"early_departure_s": 3})


@functools.cache
def profiles():
    return Profiles(RAILWAY.levels, RAILWAY.line.tracks)


def run_from(stop, start_s, level=1):
    return ExpectedRun(start_s, profiles().first_row[f"S{stop}", f"S{stop + 1}"] + level)


def stages(due_s, legs=1, last_station=None):
    """Plan A to reach S1 then, and each later stop 90 s after the one before."""
    return [
        Stage(
            arrival_s=due_s + 90 * (stop - 1),
            departure_s=due_s + 90 * (stop - 1) + 24,
            least_dwell_s=15.0,
            extra_dwell_s=3.0,
            urgency=4.0 if stop == last_station else 1.0,
            first_row=run_from(stop, 0, level=0).row if stop < legs else NO_ROW,
        )
        for stop in range(legs + 1)
    ]


def search_among(others, network=NETWORK, limits=(), priority=0.5):
    search = DepartureSearch(RAILWAY, profiles(), network, RAILWAY.ats.takes)
    search.set_priority(priority)
    search.set_limits(limits)
    runs = {"A": [run_from(0, NOW_S)]} | {name: [run] for name, run in others.items()}
    search.expect(runs, now_s=NOW_S, places=np.empty(0), auxiliary_w=0.0, measured=network)
    return search


@pytest.mark.parametrize(
    ("due_s", "priority", "level"),
    [
        (1066, 0.5, 1),
        (1064, 0.5, 1),  # 2 s late costs 6.4 MJ.
        (1063, 0.5, 0),  # 3 s late costs 9.6 MJ.
        (1063, 0.6, 1),  # At two thirds of the price it costs 6.4 MJ.
        (900, 0.5, 0),  # Far beyond the table, 6 s more still cost 19.2 MJ.
        (900, 0.8, 1),  # At a quarter of the price they cost 4.8 MJ.
    ],
)
def test_alone_a_train_hurries_only_if_lateness_costs_more(due_s, priority, level):
    assert search_among({}, priority=priority).level_alone(stages(due_s), NOW_S) == level


@pytest.mark.parametrize(("last_station", "level"), [(None, 1), (1, 0)])
def test_lateness_that_a_dwell_absorbs_is_cheap_except_at_the_last_station(last_station, level):
    # 2 s late at S1 costs 3.2 MJ, or 12.8 MJ at a last station. Its dwell has 9 s to spare.
    assert search_among({}).level_alone(stages(1064, legs=2, last_station=last_station), NOW_S) == level


def test_with_nothing_to_gain_a_train_leaves_at_once():
    assert search_among({}).choose("A", stages(1100), NOW_S, 1120) == Choice(NOW_S, level=1)


def test_a_train_waits_to_take_the_power_of_one_that_brakes():
    # B brakes from 1012, giving 1.55 MW at first and 0.1 MW less each second. A draws for 16 s, so each
    # second of waiting takes another of B's, worth 1.15 MJ down to 0.65. That beats leaving at once, but not
    # the 3.2 MJ of a second late. So A waits for just the 6 s that it has to spare.
    choice = search_among({"B": run_from(2, 962.0)}).choose("A", stages(1072), NOW_S, 1120)
    assert (choice.departure_s, choice.level, choice.wait_s) == (1006, 1, 6)
    partner = choice.partner
    assert (partner.train, partner.purpose, partner.stop) == ("B", Purpose.MEET_BRAKING, "S3")


def test_a_wait_never_passes_the_latest_time():
    search = search_among({"B": run_from(2, 962.0)})
    assert search.choose("A", stages(1072), NOW_S, latest_s=1003.5).wait_s == 3
    assert search.choose("A", stages(1072), NOW_S, latest_s=990).wait_s == 0


def test_a_train_waits_while_avoiding_anothers_start_is_worth_the_lateness():
    # B draws P = 0.2 (k + 6.5) MW in the seconds k from 0 to 9. A peak costs 0.05 / 4 MW for each square
    # watt, so their overlap costs 2 × 0.0125 p P MJ a second. A's fifth second of waiting saves 73 kJ of
    # that, and its sixth 62 kJ. At this priority a second late costs 65 kJ.
    search = search_among({"B": run_from(1, 994.0)}, network=None, priority=0.98)
    choice = search.choose("A", stages(1066), NOW_S, 1120)
    assert choice.wait_s == 5
    partner = choice.partner
    assert (partner.train, partner.purpose, partner.stop) == ("B", Purpose.AVOID_START, "S1")


def test_no_train_is_named_if_the_wait_would_be_as_long_without_it():
    # Either of these alone is worth more than the 3 s that A may wait.
    twins = {"B": run_from(1, 994.0), "C": run_from(3, 994.0)}
    choice = search_among(twins, network=None, priority=0.98).choose("A", stages(1066), NOW_S, latest_s=1003)
    assert (choice.wait_s, choice.partner) == (3, None)


@pytest.mark.parametrize("other_s", [1020.0, 1300.0])
def test_no_run_is_a_partner_if_the_wait_changes_no_overlap_with_it(other_s):
    # A draws until 1018 at the latest.
    others = {"B": [run_from(2, other_s)]}
    assert Partners(profiles()).likeliest(run_from(0, 1002.0), unheld_s=NOW_S, others=others) is None


def test_a_later_choice_sees_an_earlier_one():
    search = search_among({"B": run_from(2, 962.0)})
    search.choose("A", stages(1072), NOW_S, 1120)
    # At 1008 only A draws power, in the third second of its run.
    assert search.load.line_w[[5, 8]] == pytest.approx([0, 500e3], abs=1e3)


WEST = PowerLimit("West", 4.2e6)
STARTING_TOO = {"B": run_from(1, NOW_S)}


def test_a_limit_staggers_two_starts_and_is_named():
    # A must run flat out. Alone it asks West for 2.8 MW, which is within 72 % of the limit. With B it asks
    # for 4.2 MW.
    limits = [PowerLimit("East", 9e6), PowerLimit("Nowhere", 1.0), WEST, PowerLimit(None, 20e6)]
    assert search_among(STARTING_TOO).choose("A", stages(1060), NOW_S, 1120) == Choice(NOW_S, level=0)
    search = search_among(STARTING_TOO, limits=limits)
    choice = search.choose("A", stages(1060), NOW_S, 1120)
    assert (choice.limit, choice.partner, choice.level) == (WEST, None, 0)
    assert choice.wait_s > 2
    assert choice.lost_s == pytest.approx(choice.wait_s)
    west_w = search.load.drops[:, 0] * VOLTS**2 / SUBSTATION_OHM
    assert west_w.max() < 0.85 * WEST.limit_w


def test_a_limit_costs_no_more_than_the_allowance():
    choice = search_among(STARTING_TOO, limits=[WEST]).choose("A", stages(1060), NOW_S, 1120, allowance_s=2.5)
    assert (choice.wait_s, choice.lost_s) == (2, pytest.approx(2))


class BruteForce:
    """The stated cost function, a candidate and a second at a time, with the network from circuit theory."""

    SECONDS = 128  # The longest run is just over 66 s, and the load is forecast for a minute more.
    FULL_POWER_W = 200e3 * 20

    def __init__(self, plan, others, limits, priority, has_inverter):
        self.plan = plan
        self.limits = limits
        self.has_inverter = has_inverter
        self.lateness_w = 8 * 200e3 * (1 - priority) / priority
        self.arriving_j = functools.cache(self.arriving_j)
        self.leaving_j = functools.cache(self.leaving_j)
        self.others_w = sum(map(self.substations_w, others))
        self.usual_w = (self.others_w + self.substations_w(run_from(0, NOW_S))).sum() / self.SECONDS

    def seconds_of(self, run):
        """Yield each second of the forecast that the run is in, with its power and its nearest probe."""
        for second in range(int(profiles().run_s[run.row]) + 1):
            tick = round(run.start_s - NOW_S) + second
            position_m = profiles().place[run.row, second] - profiles().place[0, 0]
            yield tick, profiles().power_w[run.row, second], 50 * round(position_m / 50)

    @staticmethod
    def shares(position_m):
        to_east_ohm = SUBSTATION_OHM + TRACK_OHM_M * (LENGTH_M - position_m)
        west = to_east_ohm / (2 * SUBSTATION_OHM + TRACK_OHM_M * LENGTH_M)
        return np.array([west, 1 - west])

    def substations_w(self, run):
        powers_w = np.zeros((self.SECONDS, 2))
        for tick, power_w, position_m in self.seconds_of(run):
            if 0 <= tick < self.SECONDS:
                powers_w[tick] += power_w * self.shares(position_m)
        return powers_w

    def line_j(self, power_w):
        wasted_j = 0 if self.has_inverter else max(-power_w, 0)
        return wasted_j + 0.05 / self.FULL_POWER_W * max(power_w - self.usual_w, 0) ** 2

    def overload_j(self, west_w, east_w):
        aimed_w = {"West": (west_w, 0.72), "East": (east_w, 0.72), None: (west_w + east_w, 0.88)}
        over_w = [
            aimed_w[each.substation][0] - aimed_w[each.substation][1] * each.limit_w for each in self.limits
        ]
        return sum(50 / self.FULL_POWER_W * max(each_w, 0) ** 2 for each_w in over_w)

    def network_j(self, run):
        cost_j = 0.0
        for tick, power_w, position_m in self.seconds_of(run):
            shares = self.shares(position_m)
            others_w = self.others_w[tick]
            own_ohm = shares[0] * (SUBSTATION_OHM + TRACK_OHM_M * position_m)
            # The others' drop runs in a straight line from one busbar to the other.
            others_ohm_w = np.interp(position_m, [0, LENGTH_M], SUBSTATION_OHM * others_w)
            cost_j += (own_ohm * power_w**2 + 2 * power_w * others_ohm_w) / VOLTS**2
            cost_j += self.line_j(others_w.sum() + power_w) - self.line_j(others_w.sum())
            cost_j += self.overload_j(*(others_w + shares * power_w)) - self.overload_j(*others_w)
        return cost_j

    @staticmethod
    def between_seconds(cost_j, stage, deviation_s):
        deviation_s = max(deviation_s, -30)
        low = min(math.floor(deviation_s), 59)
        return cost_j(stage, low) + (cost_j(stage, low + 1) - cost_j(stage, low)) * (deviation_s - low)

    def run_j(self, stage, start_s, level):
        row = self.plan[stage].first_row + level
        late_s = start_s + profiles().run_s[row] - self.plan[stage + 1].arrival_s
        return profiles().net_j[row] + self.between_seconds(self.arriving_j, stage + 1, late_s)

    def arriving_j(self, stage, late_s):
        if stage == len(self.plan) - 1:
            return 2 * self.lateness_w * max(late_s, 0)
        ready_s = [late_s - 9 + 3 * quarter for quarter in (0.13, 0.47, 0.98, 2.42)]
        onward_j = np.mean([self.between_seconds(self.leaving_j, stage, each_s) for each_s in ready_s])
        return self.plan[stage].urgency * self.lateness_w * max(late_s, 0) + onward_j

    def leaving_j(self, stage, ready_s):
        # The site allows 3 s early, so the lead is 2 s.
        return min(
            0.03 * 200e3 * min(abs(late_s + 2), 10) ** 2
            + self.run_j(stage, self.plan[stage].departure_s + late_s, level)
            for late_s in range(max(ready_s, -3), 61)
            for level in (0, 1)
        )

    def costs_j(self):
        waits_s = [*range(13), *(range(14, 41, 2) if self.limits else ())]
        return {
            (NOW_S + wait_s, level): self.run_j(0, NOW_S + wait_s, level)
            + self.network_j(run_from(0, NOW_S + wait_s, level))
            for wait_s, level in itertools.product(waits_s, (0, 1))
        }


LIMITS = [(), (), [PowerLimit("West", 4e6)], [PowerLimit("East", 3e6), PowerLimit(None, 5e6)]]


def random_case(seed):
    """Return the search's choice, and what brute force makes of every candidate."""
    random = np.random.default_rng(seed)
    others = {
        name: run_from(random.integers(5), NOW_S + random.uniform(-60, 30), level=random.integers(2))
        for name in "BCDE"
    }
    plan = stages(NOW_S + random.uniform(55, 78), legs=random.integers(1, 4), last_station=random.integers(4))
    limits = LIMITS[seed % len(LIMITS)]
    priority = random.uniform(0.4, 0.9)
    has_inverter = seed % 3 == 0
    network = NETWORK
    if has_inverter:
        network = replace(
            NETWORK, substations=tuple(replace(s, inverter_v=2100) for s in NETWORK.substations)
        )
    choice = search_among(others, network, limits, priority).choose("A", plan, NOW_S, 1120)
    return choice, BruteForce(plan, others.values(), limits, priority, has_inverter).costs_j()


def test_the_choice_is_the_cheapest_of_all_waits_and_levels_by_brute_force():
    choices = []
    for seed in range(40):
        choice, costs_j = random_case(seed)
        assert costs_j[choice.departure_s, choice.level] < min(costs_j.values()) + 100, seed
        choices.append(choice)
    assert {choice.level for choice in choices} == {0, 1}
    assert len({choice.wait_s for choice in choices}) >= 10
