"""Every fault on every kind of link. The matrix runs once; `benchmarks/fault_matrix.py` times it."""

import asyncio

import pytest

from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.studies.bench.fault_matrix import CELLS, DATA, DOWN, Matrix


@pytest.fixture(scope="module")
def findings(line4):
    return asyncio.run(Matrix(line4, speed=1).run())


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


def test_the_cycle_keeps_its_time_and_waits_out_no_request(findings):
    assert findings.failed_cycles == 0
    assert findings.longest_gap_on_loop_s < REQUEST_TIMEOUT_S
