"""A breaker whose row has no value map, on a device that gives a double point: 1 open and 2 closed."""

import math
from dataclasses import replace

import pytest

from metropace.adapters.link import PlantClock
from metropace.config.links import Point
from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity
from metropace.service.daemon.alarms import Key
from metropace.service.daemon.links import Links
from support.substations import feed_for, modbus_link

BREAKER = Quantity.BREAKER


@pytest.mark.parametrize(
    ("before", "given_as", "then", "expected"),
    [
        (2, Quality.GOOD, 1, Quality.INVALID),
        (3, Quality.GOOD, 1, Quality.INVALID),
        (2, Quality.GOOD, 0, Quality.GOOD),  # it is not closed, whichever kind of point it is
        (0, Quality.GOOD, 1, Quality.GOOD),
        (65535, Quality.INVALID, 1, Quality.GOOD),  # the device disowned the word
        (math.nan, Quality.GOOD, 1, Quality.GOOD),  # no value, or a Dbpos in travel
    ],
)
def test_a_third_value_ends_the_trust_in_closed(before, given_as, then, expected):
    feed = feed_for(replace(modbus_link(1), points={BREAKER: Point("input:0", type="uint16")}))
    feed.put(BREAKER, before, given_as, None)
    for _ in range(2):
        feed.put(BREAKER, then, Quality.GOOD, None)
        assert feed.readings()[BREAKER].quality is expected


def test_the_alarm_names_the_row_and_stands_when_the_breaker_opens():
    links = Links(load_site("sao-paulo-line4"), PlantClock())  # its jobs are never run
    (feed,) = [each for each in links.feeds if each.link.name == "Caxingui"]
    feed.status.up()
    causes = []
    for position in (2, 1):
        for key in feed.link.points:
            feed.put(key, position, Quality.GOOD, None)
        causes.append(links.faults()[Key("link-data", "Caxingui")])
    assert causes == [
        "breaker is invalid (points.csv:11: 2 is neither 0 nor 1, so it needs bit or values)",
        "breaker is invalid (points.csv:11: it has also given 2 and may be open, so it needs bit or values)",
    ]
