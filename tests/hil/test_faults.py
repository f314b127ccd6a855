"""Every fault on every kind of link. The matrix runs once; `benchmarks/fault_matrix.py` times it."""

import asyncio

import pytest

from metropace.adapters.link import REQUEST_TIMEOUT_S, Timeouts
from metropace.studies.bench.fault_matrix import CELLS, DATA, DOWN, Matrix

pytestmark = pytest.mark.slow

# A request keeps its usual time-out, because the sound links must raise no alarm on a busy machine.
TIMEOUTS = Timeouts(longest_retry_s=0.2, stuck_s=10, report_retry_s=0.2)


@pytest.fixture(scope="module")
def findings(line4):
    return asyncio.run(Matrix(line4, speed=1, timeouts=TIMEOUTS).run())


@pytest.mark.parametrize(("kind", "fault"), CELLS)
def test_the_right_alarm_rises_and_the_link_recovers_unaided(findings, kind, fault):
    cell = findings.cells[kind, fault]
    assert not cell.failure
    # Values may go stale before a time-out shows that their link is down.
    allowed = {DOWN: [{DOWN}, {DOWN, DATA}], DATA: [{DATA}], None: [set()]}
    assert cell.alarms in allowed[fault.alarm]


def test_no_sound_link_raises_an_alarm(findings):
    assert not findings.false_alarms


def test_no_value_lands_on_the_wrong_point(findings):
    assert findings.values_checked > 1000
    assert not findings.misplaced


def test_no_fault_fails_a_cycle_or_makes_it_await_a_request(findings):
    """A call that blocks the whole event loop would not show here. test_silent_links.py catches that."""
    assert findings.failed_cycles == 0
    assert findings.longest_gap_on_loop_s < REQUEST_TIMEOUT_S
