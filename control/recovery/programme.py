"""A least-squares programme with linear constraints, solved by Clarabel. It knows nothing of trains.

    minimise    ½ Σ square(x)²  +  prices · x
    subject to  floor(x) ≥ 0  for every floor

Each square and each floor is a constant plus a few unknowns times their factors. They are written many at a
time, as a `Linear`, and gathered in `Expressions`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from metropace.control.tuning.recovery import SOLVER_TOLERANCE
from metropace.railway.physics.kernel import Floats, Ints

ABSENT = -1  # the number of no unknown
INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)

Mask = NDArray[np.bool_]


class _Term(NamedTuple):
    unknowns: Ints
    factors: Floats


@dataclass(frozen=True, slots=True)
class Linear:
    """An array of linear expressions. Arithmetic acts on each one, and a `Linear` must stand on its left."""

    terms: tuple[_Term, ...]
    constants: Floats

    @staticmethod
    def of(unknowns: Ints) -> "Linear":
        """Return the unknowns that have these numbers. One that is ABSENT counts as 0."""
        term = _Term(unknowns=unknowns, factors=np.ones(len(unknowns)))
        return Linear(terms=(term,), constants=np.zeros(len(unknowns)))

    def __add__(self, other: "Linear | Floats | float") -> "Linear":
        if isinstance(other, Linear):
            return Linear(terms=self.terms + other.terms, constants=self.constants + other.constants)
        return Linear(terms=self.terms, constants=self.constants + other)

    def __mul__(self, scale: Floats | float) -> "Linear":
        terms = tuple(_Term(unknowns=term.unknowns, factors=term.factors * scale) for term in self.terms)
        return Linear(terms=terms, constants=self.constants * scale)

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + -other


class Expressions:
    """Linear expressions, gathered as the rows of a sparse matrix and their constants."""

    def __init__(self) -> None:
        self.constants: Floats = np.empty(0)
        self._rows: list[Ints] = []
        self._unknowns: list[Ints] = []
        self._factors: list[Floats] = []

    def add(self, linear: Linear, where: Mask | None = None) -> range:
        """Add all the expressions, or those that `where` marks. Return the numbers of their rows."""
        if where is None:
            where = np.full(len(linear.constants), True)
        first = len(self.constants)
        rows = first + where.cumsum() - 1
        for term in linear.terms:
            present = where & (term.unknowns != ABSENT)
            self._rows.append(rows[present])
            self._unknowns.append(term.unknowns[present])
            self._factors.append(term.factors[present])
        self.constants = np.concatenate([self.constants, linear.constants[where]])
        return range(first, len(self.constants))

    def matrix(self, unknowns: int) -> sparse.csc_matrix:
        places = (np.concatenate(self._rows), np.concatenate(self._unknowns))
        return sparse.csc_matrix(
            (np.concatenate(self._factors), places), shape=(len(self.constants), unknowns)
        )


def minimise(
    squares: Expressions,
    prices: Floats,
    floors: Expressions,
    *,
    wishes: Sequence[Sequence[int]] = (),
    iterations: int,
) -> Floats | None:
    """Return the best unknowns, or None if there are none or they are not found in time.

    `wishes` numbers groups of floors. If not all floors can be kept, one group after another is dropped.
    The deadline is a count of iterations and not a clock, so that a recording replays exactly.
    """
    squared = squares.matrix(len(prices))
    floored = floors.matrix(len(prices))
    quadratic = sparse.triu(squared.T @ squared, format="csc")
    linear = squared.T @ squares.constants + prices
    options = _options(iterations)

    def solve(matrix: sparse.csc_matrix, constants: Floats) -> Any:
        cone = clarabel.NonnegativeConeT(len(constants))
        return clarabel.DefaultSolver(quadratic, linear, -matrix, constants, [cone], options).solve()

    solution = solve(floored, floors.constants)
    kept = np.arange(len(floors.constants))
    for dropped in wishes:
        if solution.status not in INFEASIBLE:
            break
        kept = np.setdiff1d(kept, dropped)
        solution = solve(floored[kept], floors.constants[kept])
    return np.array(solution.x) if solution.status == clarabel.SolverStatus.Solved else None


def _options(iterations: int) -> Any:
    options = clarabel.DefaultSettings()
    options.verbose = False
    options.max_iter = iterations
    options.max_threads = 1
    options.tol_gap_rel = SOLVER_TOLERANCE
    options.tol_feas = SOLVER_TOLERANCE
    options.iterative_refinement_enable = (
        False  # It takes a third of the time, for accuracy no train can use.
    )
    return options
