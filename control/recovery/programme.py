"""A least-squares problem with linear floors, built a block of rows at a time and solved by Clarabel."""

from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from metropace.railway.physics.kernel import Floats, Ints

INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)

Term = tuple[Floats | float, Ints]  # each row's factor, and the column of its unknown; -1 for none


class Rows:
    """Each row is a constant plus a few unknowns times their factors."""

    def __init__(self) -> None:
        self._entries: list[Floats] = []
        self.constants: Floats = np.empty(0)

    def add(self, wanted: np.typing.NDArray[np.bool_], constants: Floats | float, *terms: Term) -> None:
        """A row for each place where `wanted` holds."""
        rows = len(self.constants) + np.cumsum(wanted) - 1
        for factors, columns in terms:
            entries = np.array([rows, columns, np.broadcast_to(factors, wanted.shape)])
            self._entries.append(entries[:, wanted & (columns >= 0)])
        self.constants = np.append(self.constants, np.broadcast_to(constants, wanted.shape)[wanted])

    def matrix(self, unknowns: int) -> sparse.csc_matrix:
        rows, columns, factors = np.concatenate(self._entries, axis=1)
        places = (rows.astype(int), columns.astype(int))
        return sparse.csc_matrix((factors, places), shape=(len(self.constants), unknowns))


def minimise(
    squares: Rows, prices: Floats, floors: Rows, wishes: Sequence[range], iterations: int
) -> Floats | None:
    """Half the sum of the squares, plus prices × unknowns, with no floor below 0. None if time runs out.

    If not all floors can be kept, those numbered in `wishes` are dropped, one range after another.
    The deadline is a count of iterations and not a clock, so that a recording replays exactly.
    """
    squared, floored = squares.matrix(len(prices)), floors.matrix(len(prices))
    options = clarabel.DefaultSettings()
    options.verbose, options.max_iter, options.max_threads = False, iterations, 1
    options.tol_gap_rel = options.tol_feas = 1e-4
    options.iterative_refinement_enable = False  # a third of the time, for accuracy that no train could use
    cost = (sparse.triu(squared.T @ squared, format="csc"), squared.T @ squares.constants + prices)

    def solve(matrix: sparse.csc_matrix, constants: Floats) -> Any:
        cone = clarabel.NonnegativeConeT(len(constants))
        return clarabel.DefaultSolver(*cost, -matrix, constants, [cone], options).solve()

    solution = solve(floored, floors.constants)
    kept = np.arange(len(floors.constants))
    for dropped in wishes:
        if solution.status not in INFEASIBLE:
            break
        kept = np.setdiff1d(kept, dropped)
        solution = solve(floored[kept], floors.constants[kept])
    return np.array(solution.x) if solution.status == clarabel.SolverStatus.Solved else None
