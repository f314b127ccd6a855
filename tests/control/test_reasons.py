"""A train that a reason names is checked against what the plant then does."""

import re

from metropace.service.study.measures import all_calls
from support.studies import simulate, with_settings

NAMED = re.compile(r"held \d+ s to (meet|avoid starting with) train (\S+) (?:braking into|at) (.+)")


def test_the_named_train_then_brakes_or_starts_where_the_reason_says(line4):
    last = {}

    def wrap(step):
        def listen(snapshot):
            decision = step(snapshot)
            last.update({(each.trip, each.stop): each for each in decision.commands if "held" in each.reason})
            return decision

        return listen

    site = with_settings(line4, full={"planner_steps": 50})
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
