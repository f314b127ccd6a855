"""A plan's fingerprint changes with whatever its planner reads, and with nothing else."""

import dataclasses
import math
import os
import subprocess
import sys
import typing
from collections.abc import Mapping
from enum import Enum

import numpy as np
import pytest
from pydantic import BaseModel, create_model

from metropace.config.schema import Mode
from metropace.config.site import load_site
from metropace.control.memory import Memory
from metropace.control.plans import fingerprint as fingerprints
from metropace.control.plans.actrem import plan_dwells
from metropace.control.plans.annealing import plan_service
from metropace.control.plans.fingerprint import field_names, fingerprint
from metropace.control.plans.plan import Plan
from metropace.railway.ats import AtsTerms
from metropace.railway.blocks import Blocks
from metropace.railway.demand import Demand
from metropace.railway.directives import Directives
from metropace.railway.line import Leg, Line, Stop, Track
from metropace.railway.model import Railway
from metropace.railway.network import Feeder, Network, Rectifier, Tie
from metropace.railway.own_levels import ListedLevel, OwnLevels, SpeedProfile
from metropace.railway.settings.regulation import (
    Actrem,
    Driving,
    Full,
    Levels,
    Limits,
    Regulation,
    Settings,
    Trial,
)
from metropace.railway.settings.timetabling import Timetabling
from metropace.service.daemon.authority import Authority
from support.sites import SAMPLE
from support.small_line import SETTINGS, small_conditions, small_demand, small_railway

# A new field goes here, or into a table of fingerprint.py if a planner reads it.
IRRELEVANT = {
    Railway: ("ats",),  # what the ATS takes is among a plan's conditions
    AtsTerms: field_names(AtsTerms),
    Blocks: ("listed",),
    Line: ("routes",),  # a plan is made for the timetable's circuit, which is among its conditions
    Track: ("id",),  # the line's keys, which are in the fingerprint, give all these names
    Stop: ("id", "dwell_s", "berths"),
    Leg: ("from_stop", "to_stop"),
    Network: ("allowed_v",),
    Tie: ("name",),
    Demand: ("edges_s",),  # a plan allows for the busiest period, whenever that is
    Timetabling: (
        "assumed",
        "min_headway_s",
        "max_headway_s",
        "max_dwell_s",
        "capacity",
        "comfortable_percent",
        "desired_percent",
        "waiting_weight",
        "trip_time_weight",
        "load_weight",
    ),
    Settings: ("regulation", "trial"),
    Levels: ("assumed",),
    Limits: (
        "assumed",
        "max_hold_s",
        "command_lifetime_s",
        "stale_s",
        "departure_tolerance_s",
        "separation_m",
    ),
    Actrem: ("assumed",),
    Full: (
        "assumed",
        "aim",
        "energy_priority",
        "large_delay_s",
        "min_headway_s",
        "max_headway_percent",
        "solver_iterations",
        "stale_readings_s",
        "line_limit_kw",
        "substation_limits_kw",
    ),
    Regulation: (
        "assumed",
        "min_dwell_per_headway",
        "max_dwell_per_headway",
        "disturbance_s",
        "deviation_limit_s",
        "headway_deviation_limit_s",
        "deviation_weight",
        "headway_weight",
        "control_weight",
        "max_contraction",
        "max_dwell_s",
    ),
    Trial: ("assumed", "energy_aim", "period_s", "settle_s", "seed"),
}
ALSO_READ = {plan_dwells: fingerprints.READ_BY_ACTREM, plan_service: fingerprints.READ_BY_ANNEALING}


def is_record(kind):
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or issubclass(kind, BaseModel))


def classes_within(kind):
    """Every dataclass and settings table that a type's annotations lead to."""
    if not is_record(kind):
        return {each for argument in typing.get_args(kind) for each in classes_within(argument)}
    hints = typing.get_type_hints(kind)
    return {kind}.union(*(classes_within(hints[name]) for name in field_names(kind)))


def listed(*tables):
    return [(kind, name) for table in tables for kind, names in table.items() for name in names]


ALL_FIELDS = {(kind, name) for kind in classes_within(Railway) for name in field_names(kind)}


def another(value):
    if isinstance(value, Enum):
        return next(member for member in type(value) if member is not value)
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return value + "x"
    if isinstance(value, int | float):
        return value + 1 if math.isfinite(value) else 1.0
    if isinstance(value, np.ndarray):
        return value + 1
    if isinstance(value, tuple):
        return value[1:] if value else (1.0,)
    if isinstance(value, Mapping):
        return {} if value else {"West": 1.0}
    if value is None:
        return 1.0
    return changed(value, {(type(value), name) for name in field_names(type(value))})


def changed(value, fields):
    """A copy in which each of these fields has another value, in every record of its class."""
    if isinstance(value, Mapping):
        return {key: changed(each, fields) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(changed(each, fields) for each in value)
    kind = type(value)
    if not is_record(kind):
        return value
    values = {
        name: another(getattr(value, name))
        if (kind, name) in fields
        else changed(getattr(value, name), fields)
        for name in field_names(kind)
    }
    return value.model_copy(update=values) if isinstance(value, BaseModel) else kind(**values)


@pytest.fixture(scope="module")
def railway():
    small = small_railway(demand=small_demand())
    profile = SpeedProfile(distance_m=np.array([100.0, 300.0]), speed_m_s=np.array([14.0, 12.0]))
    key, times_s = next(iter(small.level_times_s.items()))
    listed = tuple(ListedLevel(number, run_s, profile) for number, run_s in enumerate(times_s))
    own_levels = OwnLevels(names=small.level_names, legs={key: listed})
    first, *others = small.network.substations
    feeders = [Feeder(track, track, first.position_m, first.feeder_ohm) for track in first.tracks]
    first = first.fitted([Rectifier("R1", first.resistance_ohm)], feeders)
    small = dataclasses.replace(
        small, network=dataclasses.replace(small.network, substations=(first, *others))
    )
    return dataclasses.replace(
        small, own_levels=own_levels, ats=AtsTerms(blocks=Blocks.of_length(small.line.tracks.values(), 300))
    )


def test_every_field_is_either_in_a_fingerprint_or_listed_as_irrelevant():
    chosen = listed(fingerprints.READ_BY_BOTH, *ALSO_READ.values(), IRRELEVANT)
    assert set(chosen) == ALL_FIELDS
    assert len(chosen) == len(ALL_FIELDS)


@pytest.mark.parametrize("planner", ALSO_READ)
def test_it_changes_with_each_field_that_the_planner_reads_and_with_no_other(railway, planner):
    before = fingerprint(railway, planner)
    noticed = {field for field in ALL_FIELDS if fingerprint(changed(railway, {field}), planner) != before}
    assert noticed == set(listed(fingerprints.READ_BY_BOTH, ALSO_READ[planner]))


@pytest.mark.parametrize("driving", Driving)
@pytest.mark.parametrize("planner", ALSO_READ)
def test_the_plan_is_the_same_when_all_that_is_left_out_changes(railway, planner, driving):
    railway = railway.driven(driving)
    conditions = small_conditions(railway)
    left_out = ALL_FIELDS - set(listed(fingerprints.READ_BY_BOTH, ALSO_READ[planner]))
    plan = planner(railway, conditions, None)
    assert plan.dwells_s != conditions.circuit.dwells_s
    assert planner(changed(railway, left_out), conditions, None) == plan


def test_one_passenger_in_a_large_demand_changes_it():
    rates = np.zeros((48, 30, 30))
    demand = Demand(tuple(map(str, range(30))), np.arange(49) * 1800.0, rates)
    before = fingerprint(small_railway(demand=demand), plan_service)
    rates[20, 14, 15] = 1 / 1800
    assert fingerprint(small_railway(demand=demand), plan_service) != before


def test_the_names_of_stops_count_but_their_order_does_not(railway):
    def with_stops(stops):
        line = dataclasses.replace(railway.line, stops=stops)
        return fingerprint(dataclasses.replace(railway, line=line), plan_service)

    stops = railway.line.stops
    assert with_stops(dict(reversed(stops.items()))) == with_stops(stops)
    assert with_stops({f"{name}x": stop for name, stop in stops.items()}) != with_stops(stops)


def test_a_whole_number_may_be_written_either_way():
    def with_margins(margins):
        levels = Levels().model_copy(update={"margins_percent": margins})
        return fingerprint(small_railway(settings=Settings(levels=levels)), plan_service)

    assert with_margins((0, 4)) == with_margins((0.0, 4.0)) != with_margins((0.0, 4.000001))


def test_a_renamed_table_with_a_new_setting_keeps_it(railway, monkeypatch):
    before = fingerprint(railway, plan_service)
    renamed = create_model("Energy", __base__=Full, colour=(str, "yellow"))
    monkeypatch.setitem(fingerprints.READ_BY_ANNEALING, renamed, fingerprints.READ_BY_ANNEALING[Full])
    settings = SETTINGS.model_copy(update={"full": renamed(**dict(SETTINGS.full))})
    assert fingerprint(dataclasses.replace(railway, settings=settings), plan_service) == before


def own_planner(railway, conditions, previous):
    return plan_dwells(railway, conditions, previous)


def test_each_planner_has_its_own(railway):
    assert len({fingerprint(railway, each) for each in (plan_dwells, plan_service, own_planner, None)}) == 4


def test_a_planner_that_is_not_ours_is_taken_to_read_everything(railway):
    before = fingerprint(railway, own_planner)
    assert all(fingerprint(changed(railway, {field}), own_planner) != before for field in ALL_FIELDS)


# If these change, every site's stored plan is made again at the upgrade. Say so in the upgrade notes.
PINNED = ["1-be14520ef4a83ffe", "1-f5b63402027b2b21"]


def test_the_sample_sites_are_pinned():
    railway = load_site(SAMPLE).railway
    assert [fingerprint(railway, plan_dwells), fingerprint(railway, plan_service)] == PINNED


def test_it_is_the_same_in_a_process_with_another_hash_seed():
    program = (
        "import sys; from metropace.config.site import load_site\n"
        "from metropace.control.plans.fingerprint import fingerprint, plan_dwells, plan_service\n"
        "railway = load_site(sys.argv[1]).railway\n"
        "print(fingerprint(railway, plan_dwells), fingerprint(railway, plan_service))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output([sys.executable, "-c", program, SAMPLE], env=environment, text=True)
    assert printed.split() == PINNED


@pytest.mark.parametrize(
    ("mark", "full", "is_kept"),
    [
        pytest.param(PINNED[1], {"large_delay_s": 77}, True, id="another setting has changed"),
        pytest.param(PINNED[1], {"planner_steps": 77}, False, id="the planner's setting has changed"),
        pytest.param("7681169e7dbcfad7", {}, False, id="release 0.1.0 stored it"),
    ],
)
def test_a_restart_keeps_the_state_and_drops_only_a_plan_with_another_mark(tmp_path, mark, full, is_kept):
    def start(site):
        return Authority(site, "full", journal=None, keeps_state=True, state_folder=tmp_path, flag=Mode.LIVE)

    site = load_site(SAMPLE)
    memory = Memory(plan=Plan.as_timetabled(small_conditions(small_railway())))
    directives = Directives(energy_priority=0.3)
    first = start(site)
    first.change(first.state._replace(memory=memory, directives=directives, model=mark))
    first.storage.file.write()
    state = start(site.with_settings(full=full)).state
    assert (state.mode, state.directives, state.lost) == (Mode.LIVE, directives, "")
    assert state.memory == (memory if is_kept else Memory())
