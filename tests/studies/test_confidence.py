"""The confidence interval of a mean, against the printed table of Student's t."""

import math

import pytest

from metropace.studies.measures.compare import confidence

# Two-sided at 95 %, by degrees of freedom, to the three decimals that textbooks print.
PRINTED_T = {1: 12.706, 2: 4.303, 4: 2.776, 10: 2.228, 15: 2.131, 30: 2.042, 120: 1.980}


@pytest.mark.parametrize(("freedom", "student"), PRINTED_T.items())
def test_the_interval_is_the_printed_t_times_the_standard_error(freedom, student):
    # One value of n among n - 1 zeros has a deviation of sqrt(n), and so a standard error of 1.
    sample = [freedom + 1.0] + [0.0] * freedom
    assert confidence(sample) == pytest.approx(student, abs=0.0005)


def test_the_interval_scales_with_the_spread():
    assert confidence([10.0, 12.0, 14.0]) == pytest.approx(4.303 * 2 / math.sqrt(3), abs=0.001)


def test_fewer_than_two_values_have_no_interval():
    assert confidence([]) is None
    assert confidence([3.0]) is None
