"""Operators' actions that make no sense are refused, and change nothing."""

import aiohttp
import pytest

from metropace.config.problems import BadInput
from metropace.config.site import load_site
from metropace.railway.directives import Directives
from metropace.service.daemon.actions import ACTION, Known
from metropace.studies.bench.rig import TOKEN
from support.cli import metropace
from support.sites import SAMPLE

SOUND = [
    {"action": "mode", "mode": "live"},
    {"action": "take-over", "train": "03"},
    {"action": "hold", "stop": "Luz 1"},
    {"action": "take-over", "line": True},
    {"action": "aim", "aim": "headway"},
    {"action": "energy-priority", "energy_priority": 1},
    {"action": "power-limit", "substation": "Luz", "limit_kw": 4000},
    {"action": "restriction", "track": "1", "start_m": 9500, "end_m": 9800.5, "speed_km_h": 40},
]


def mistyped(value):
    if isinstance(value, bool):
        return [1, 1.0, "true", "yes", [True]]
    if isinstance(value, str):
        return [1, True, [value]]
    return [True, False, str(value), "4.000", [value]]


async def test_every_field_of_every_action_refuses_every_wrong_type(desk):
    await desk.start()
    await desk.step()
    url, headers = f"{await desk.serve()}/api/v1/actions", {"Authorization": f"Bearer {TOKEN}"}
    async with aiohttp.ClientSession(headers=headers) as session:

        async def post(action):
            async with session.post(url, json={"operator": "Ana", "do": action}) as response:
                return response.status, await response.json()

        for action in SOUND:
            before = desk.daemon.authority.state
            for field in action.keys() - {"action"}:
                for wrong in mistyped(action[field]):
                    status, answer = await post({**action, field: wrong})
                    assert (status, answer["error"].partition(":")[0]) == (400, field), wrong
            assert desk.daemon.authority.state is before
            assert (await post(action))[0] == 200


@pytest.mark.parametrize("text", ["true", "4.000", "25,000", "nan", "-1"])
def test_the_command_line_refuses_a_limit_that_is_no_plain_number(text):
    status, _, error = metropace("operate", "power-limit", SAMPLE, f"--kw={text}")
    assert (status, "--kw" in error) == (2, True)


async def test_a_limit_under_what_standing_trains_draw_is_refused(desk):
    """Line 4 has 19 trains with 663.6 kW of auxiliaries each, which makes 12,608 kW."""
    await desk.start()
    for limit in ({"limit_kw": 25}, {"limit_kw": 12_600}):
        with pytest.raises(BadInput, match="19 trains draw about 12608 kW even when standing"):
            await desk.act(action="power-limit", **limit)
    with pytest.raises(BadInput, match="from Luz even when standing"):
        await desk.act(action="power-limit", substation="Luz", limit_kw=25)
    assert desk.status["power_limits"] == []
    assert await desk.act(action="power-limit", limit_kw=12_700)


@pytest.mark.parametrize(
    ("track", "start_m", "end_m", "speed_km_h", "refusal"),
    [
        ("down", 600, 900, 400, "the train's top speed, which is 72 km/h"),
        ("down", 600, 900, 72, "the train's top speed"),
        ("down", 600, 900, 71, None),
        ("beach down", 1700, 2000, 45, "the line's limit there, which is 45 km/h"),
        ("beach down", 1800, 1900, 44, None),
        ("beach down", 1800, 2200, 60, None),  # it binds beyond 2,000 m, where the line allows 72
    ],
)
def test_a_restriction_must_slow_some_train(track, start_m, end_m, speed_km_h, refusal):
    place = {"track": track, "start_m": start_m, "end_m": end_m}
    action = ACTION.validate_python({"action": "restriction", **place, "speed_km_h": speed_km_h})
    known = Known(load_site(SAMPLE).railway, trains=(), trains_running=0)
    if refusal:
        with pytest.raises(BadInput, match=refusal):
            action.applied(Directives(), known)
    else:
        assert len(action.applied(Directives(), known).restrictions) == 1
