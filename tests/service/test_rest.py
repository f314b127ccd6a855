"""A load that is steady because every train stands is no fault of its meter."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

from metropace.adapters.ats import AtsView
from metropace.adapters.link import Timeouts
from metropace.railway.observations import Quality, Quantity
from metropace.service.daemon.links import Links
from support.ats import RUNNING, TIMETABLE, TRAFFIC


def first_stale_s(site, place_m, heard_s=lambda now_s: now_s, stuck_s=None):
    """Return when a loaded meter that never changes goes stale, with one train at `place_m`, or none."""
    clock = SimpleNamespace(now_s=lambda: 0, timeouts=Timeouts())
    links = Links(replace(site, links=(replace(site.links[0], stuck_s=stuck_s),)), clock)
    (feed,) = links.feeds
    for now_s in range(300):
        clock.now_s = lambda now_s=now_s: now_s
        feed.put(Quantity.CURRENT, 60.0, Quality.GOOD, None)
        trains = (RUNNING._replace(position_m=place_m(now_s)),) if place_m else ()
        view = AtsView(
            timetable=TIMETABLE, traffic=TRAFFIC._replace(trains=trains), received_s=heard_s(now_s)
        )
        if links.readings(view)[feed.link.substation][Quantity.CURRENT].age_s > 0:
            return now_s
    return None


@pytest.mark.parametrize(
    ("place_m", "stale_s"),
    [
        (lambda now_s: 15.0 * now_s, 31),
        (lambda now_s: 300.0 * (now_s // 10), 31),
        (lambda now_s: math.nan, 31),
        (None, None),
        (lambda now_s: 800.0 + 3 * (now_s % 2), None),
        # The first 10 s count. The train is first seen to have moved at 202 s, and 21 s more are needed.
        (lambda now_s: 15.0 * max(now_s - 200, 0), 222),
    ],
    ids=["running", "by blocks", "nowhere", "no train", "stabled", "sets off"],
)
def test_only_time_in_which_trains_move_makes_a_meter_stuck(line4, place_m, stale_s):
    assert first_stale_s(line4, place_m) == stale_s


def test_an_ats_that_has_gone_quiet_does_not_show_rest(line4):
    assert first_stale_s(line4, lambda now_s: 800.0, heard_s=lambda now_s: 0) == 31


@pytest.mark.parametrize(("stuck_s", "stale_s"), [(120, 121), (0, None)])
def test_a_link_sets_its_own_time(line4, stuck_s, stale_s):
    assert first_stale_s(line4, lambda now_s: 15.0 * now_s, stuck_s=stuck_s) == stale_s
