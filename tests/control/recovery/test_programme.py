"""The least-squares programme, against hand calculations and against scipy."""

import numpy as np
import pytest
from scipy import optimize

from metropace.control.recovery.programme import ABSENT, Expressions, Linear, minimise

X = Linear.of(np.array([0]))
Y = Linear.of(np.array([1]))
NO_PRICES = np.zeros(2)


def gathered(*linears):
    expressions = Expressions()
    for linear in linears:
        expressions.add(linear)
    return expressions


def test_expressions_become_the_rows_that_their_arithmetic_says():
    own = Linear.of(np.array([0, 1, 2]))
    other = Linear.of(np.array([ABSENT, 0, 1])) + np.array([7.0, 0.0, 0.0])
    expressions = Expressions()
    assert expressions.add(own * 2 - other * np.array([1.0, 3.0, 5.0]) + 1) == range(3)
    assert expressions.add(-own, where=np.array([False, True, False])) == range(3, 4)
    assert expressions.matrix(3).toarray().tolist() == [[2, 0, 0], [-3, 2, 0], [0, -5, 2], [0, -1, 0]]
    assert expressions.constants.tolist() == [-6, 1, 1, 0]


def test_a_price_pulls_an_unknown_down_by_itself():
    # ½ (x − 10)² + 3 x is least where x − 10 + 3 = 0.
    found = minimise(gathered(X - 10, Y - 4), np.array([3.0, 0.0]), gathered(X, Y), iterations=40)
    assert found == pytest.approx([7, 4], abs=0.01)


def test_a_floor_that_binds_is_shared_by_the_weights():
    # On y = x + 2, ½ (x − 10)² + ½ (2 (y − 2))² is least where (x − 10) + 4 x = 0.
    found = minimise(gathered(X - 10, (Y - 2) * 2), NO_PRICES, gathered(Y - X - 2), iterations=40)
    assert found == pytest.approx([2, 4], abs=0.01)


@pytest.mark.parametrize(
    ("least_x", "wanted"),
    [
        (1, [3, 4]),  # All can be kept, so none is dropped.
        (4, [6, 4]),  # x ≤ 3 goes, and the second group stays.
        (7, [10, 10]),  # The second group goes too, and takes y ≤ 4 with it.
    ],
)
def test_wishes_are_dropped_in_turn_and_only_as_far_as_needed(least_x, wanted):
    floors = gathered(X - least_x, -X + 3, -X + 6, -Y + 4)
    found = minimise(gathered(X - 10, Y - 10), NO_PRICES, floors, wishes=([1], [2, 3]), iterations=40)
    assert found == pytest.approx(wanted, abs=0.05)


def test_there_is_no_answer_if_the_floors_contradict_each_other_or_time_runs_out():
    squares = gathered(X - 10, Y - 10)
    assert minimise(squares, NO_PRICES, gathered(X - 4, -X + 3), iterations=40) is None
    assert minimise(squares, NO_PRICES, gathered(-X + 3, Y - X - 9), iterations=1) is None


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_scipy_on_random_programmes(seed):
    random = np.random.default_rng(seed)
    squared = random.normal(size=(12, 6))
    targets = random.normal(scale=20, size=12)
    floored = random.normal(size=(10, 6))
    margins = random.uniform(0, 2, size=10)  # so that 0 keeps every floor
    prices = random.normal(size=6)

    def dense(factors, constants):
        linear = Linear.of(np.full(len(constants), ABSENT)) + constants
        for unknown, column in enumerate(factors.T):
            linear += Linear.of(np.full(len(constants), unknown)) * column
        return gathered(linear)

    theirs = optimize.minimize(
        lambda x: 0.5 * np.sum((squared @ x - targets) ** 2) + prices @ x,
        x0=np.zeros(6),
        method="SLSQP",
        constraints=optimize.LinearConstraint(floored, lb=-margins),
    )
    assert theirs.success
    assert np.min(floored @ theirs.x + margins) < 1e-6  # A floor binds.
    ours = minimise(dense(squared, -targets), prices, dense(floored, margins), iterations=40)
    assert ours == pytest.approx(theirs.x, abs=0.02)
