"""When the cycle runs, on a clock that moves only when it is told to."""

import pytest

from metropace.service.daemon.pacing import Pacing


class Clock:
    def __init__(self):
        self.time_s = 100.0

    def now_s(self):
        return self.time_s

    def wall_s(self, plant_s):
        """The pacing asks this of each sleep, so the sleep is taken here."""
        self.time_s += max(plant_s, 0)
        return 0


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def pacing(clock):
    pacing = Pacing(clock)
    pacing.start()
    return pacing


async def test_cycles_that_were_missed_are_skipped(clock, pacing):
    starts_s = []
    for work_s in (0.2, 3.5, 0.2, 0.2):
        starts_s.append(clock.time_s)
        clock.time_s += work_s
        await pacing.wait()
    assert (starts_s, pacing.overruns) == (pytest.approx([100, 101, 104.5, 105]), 1)


@pytest.mark.parametrize(
    ("age_s", "next_s"),
    [(0.15, 101), (0.25, 100.95), (0.5, 100.9), (0.9, 101.1), (1.15, 101), (2.5, 101), (float("nan"), 101)],
)
async def test_the_cycle_drifts_the_short_way_to_just_after_the_atss_reports(clock, pacing, age_s, next_s):
    pacing.drift_towards_ats(age_s)
    await pacing.wait()
    assert clock.time_s == pytest.approx(next_s)


async def test_the_cycle_keeps_its_second_and_settles_on_an_ats_that_reports_every_five(clock, pacing):
    ages_s = []
    for _ in range(60):
        ages_s.append((clock.time_s - 0.4) % 5)
        pacing.drift_towards_ats(ages_s[-1])
        await pacing.wait()
    assert sorted(ages_s[-5:]) == pytest.approx([0.15, 1.15, 2.15, 3.15, 4.15], abs=0.01)
    assert pacing.overruns == 0
