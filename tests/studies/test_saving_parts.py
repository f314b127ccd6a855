"""`study saving` where a substation has a meter for each rectifier."""

import pytest

from metropace.config.site import load_site
from metropace.railway.observations import Quantity
from metropace.railway.parts import UNREAD, parts_of, whole_of
from metropace.service.journal.database import open_to_read
from metropace.service.journal.reader import Reader
from metropace.studies.bench.trials import recorded_cycles, trial_case, trial_site, write_journal
from metropace.studies.saving.periods import Flaw, read_periods
from support.as_built import write_tables

pytestmark = pytest.mark.slow

PERIOD_S = 600


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial") / "site"
    trial_site(folder, period_s=PERIOD_S, settle_s=240)
    site = load_site(write_tables(folder)).with_settings(full={"planner_steps": 20})
    case = trial_case(site, periods=1, trains=8, seed=0)
    cycles, _ = recorded_cycles(case)
    return site, cycles[case.warm_up_s :][:PERIOD_S:5]


def period_of(trial, tmp_path, change, name="journal"):
    site, cycles = trial
    changed = []
    for index, cycle in enumerate(cycles):
        substations = {name: dict(own) for name, own in cycle.snapshot.substations.items()}
        change(substations, index)
        changed.append(cycle._replace(snapshot=cycle.snapshot._replace(substations=substations)))
    journal = write_journal(tmp_path / name, site, changed)
    with open_to_read(journal) as database:
        return next(read_periods(Reader(database, journal)))


def set_part(readings, quantity, name, new):
    parts = parts_of(readings[quantity])
    readings[quantity] = whole_of(quantity, parts | {name: new(parts[name])})


def test_the_rectifiers_meters_add_up_to_one_for_the_substation(trial, tmp_path):
    def one_meter(substations, _):
        for own in substations.values():
            own[Quantity.ENERGY] = own[Quantity.ENERGY]._replace(parts=())

    by_rectifier = period_of(trial, tmp_path, lambda *_: None)
    assert (by_rectifier.flaws, by_rectifier.energy_j > 0) == (set(), True)
    assert by_rectifier.energy_j == pytest.approx(period_of(trial, tmp_path, one_meter, "other").energy_j)


@pytest.mark.parametrize(
    ("flaw", "quantity", "part", "new"),
    [
        (Flaw.BAD_METER, Quantity.ENERGY, "R2", lambda _: UNREAD),
        (Flaw.METER_JUMP, Quantity.ENERGY, "R2", lambda each: each._replace(value=each.value - 1e7)),
        (Flaw.TRIPPED, Quantity.BREAKER, "R2", lambda each: each._replace(value=0.0)),
        (Flaw.TRIPPED, Quantity.FEEDERS, "F2", lambda each: each._replace(value=0.0)),
    ],
)
def test_one_part_spoils_the_period(trial, tmp_path, flaw, quantity, part, new):
    def spoil(substations, index):
        if index >= 100:
            set_part(substations["Caxingui"], quantity, part, new)

    assert period_of(trial, tmp_path, spoil).flaws == {flaw}


def test_one_meter_that_stands_still_is_seen_while_the_other_counts_on(trial, tmp_path):
    def stick(substations, _):
        set_part(substations["Pinheiros"], Quantity.ENERGY, "R1", lambda each: each._replace(value=5.0))

    assert period_of(trial, tmp_path, stick).flaws == {Flaw.STALE_METER}


def test_a_spare_that_stands_in_spoils_nothing(trial, tmp_path):
    def take_turns(substations, _):
        for name, position in (("R1", 0.0), ("R2", 1.0)):
            set_part(
                substations["Luz"], Quantity.BREAKER, name, lambda each, at=position: each._replace(value=at)
            )

    assert period_of(trial, tmp_path, take_turns).flaws == set()
