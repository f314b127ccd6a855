"""A train that a reason names is checked against what the plant then does."""

import re
from collections import Counter

import pytest

from metropace.config.scenario import DoorHold, Withdrawal
from metropace.studies.measures.run import all_calls
from support.studies import keeping_commands, simulate

NAMED = re.compile(r"held \d+ s to (meet|avoid starting with) train (\S+) (?:braking into|at) (.+)")


def test_the_named_train_then_brakes_or_starts_where_the_reason_says(line4):
    last = {}

    def wrap(step):
        def listen(snapshot):
            decision = step(snapshot)
            last.update({(each.trip, each.stop): each for each in decision.commands if "held" in each.reason})
            return decision

        return listen

    site = line4.with_settings(full={"planner_steps": 50})
    recording = simulate(site, "full", wrap=wrap, trains=16, warm_up_s=0, duration_s=900)
    calls, stops, found = all_calls(recording), site.railway.line.stops, {"meet": [], "avoid": []}
    for command in last.values():
        if (
            named := NAMED.fullmatch(command.reason)
        ) and command.earliest_departure_s < recording.end_s - 150:
            purpose, train, station = named.groups()
            assert train != command.train
            there = [
                each for each in calls if (each.train, stops[each.visit.stop].station) == (train, station)
            ]
            if purpose == "meet":  # it stops while the held train is on its run
                met = any(0 < each.arrival_s - command.earliest_departure_s < 120 for each in there)
                found["meet"].append(met)
            else:
                times_s = [each.departure_s for each in there if each.departure_s]
                found["avoid"].append(any(abs(each - command.earliest_departure_s) < 45 for each in times_s))
    for outcomes in found.values():
        assert len(outcomes) >= 5
        assert sum(outcomes) >= 0.9 * len(outcomes)  # passengers can upset a forecast


def commands_of(site, events, **case):
    sent = []
    quick = site.with_settings(full={"planner_steps": 0})
    return simulate(quick, "full", "calm", events, keeping_commands(sent), warm_up_s=0, **case), sent


def test_a_train_with_stuck_doors_is_detained_and_the_holds_for_its_gap_name_it(line4):
    stuck = DoorHold(kind="door-hold", at_s=0, stop="Paulista 1", hold_s=240)
    recording, sent = commands_of(line4, [stuck], duration_s=900)
    call = max(all_calls(recording), key=lambda call: call.ready_s - call.arrival_s)
    own = [each.reason for each in sent if (each.train, each.stop) == (call.train, "Paulista 1")]
    assert "detained at Paulista 1; leaves when ready" in own
    assert not any("gap" in reason for reason in own)
    assert call.departure_s == pytest.approx(call.ready_s, abs=0.01)
    gaps = {each.reason.split("even out ")[1] for each in sent if "even out" in each.reason}
    assert gaps == {f"a gap caused by train {call.train}"}


@pytest.mark.slow
def test_a_gap_that_the_timetable_leaves_is_named_by_the_train_behind_it(line4):
    gone = Withdrawal(kind="withdrawal", at_s=0, train="09")
    recording, sent = commands_of(line4.with_settings(full={"aim": "headway"}), [gone], duration_s=900)
    arrivals = sorted(
        (visit.arrival_s, name)
        for name, duty in recording.timetable.duties.items()
        for visit in duty.visits
        if visit.stop == "Pinheiros 2"
    )
    order = [name for _, name in arrivals]
    named = Counter(each.reason.split("even out ")[1] for each in sent if "even out" in each.reason)
    assert named.most_common(1)[0][0] == f"a gap ahead of train {order[order.index('09') + 1]}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"line_limit_kw": 30_000, "substation_limits_kw": {"Luz": 50_000}}, "of the whole line"),
        (
            {"line_limit_kw": 200_000, "substation_limits_kw": {"Luz": 50_000, "Paulista": 6000}},
            "at Paulista",
        ),
    ],
)
def test_a_hold_for_a_power_limit_names_the_limit_that_binds(line4, limits, named):
    _, sent = commands_of(line4.with_settings(full=limits), [], duration_s=300)
    assert {each.reason.split("power limit ")[1] for each in sent if "power limit" in each.reason} == {named}
