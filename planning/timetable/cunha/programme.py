"""A cone programme whose variables each belong to a platform, and its whole solution by Clarabel."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from metropace.planning.timetable.request import Infeasible
from metropace.railway.errors import RailwayError
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import clock_text

COST_UNIT = 1e3  # the solver sees costs in these
SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


class Unsolved(RailwayError):
    """A solver stopped short, though no limit is known to forbid a timetable."""


class Affine:
    """A present value, and how it moves with the variables, which are all steps from the present."""

    __slots__ = ("terms", "value")

    def __init__(self, value: float, terms: tuple[tuple[int, float], ...] = ()) -> None:
        self.value, self.terms = value, terms

    def __add__(self, other: "Affine | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.value + other.value, self.terms + other.terms)
        return Affine(self.value + other, self.terms)

    def __mul__(self, factor: float) -> "Affine":
        return Affine(self.value * factor, tuple([(index, each * factor) for index, each in self.terms]))

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + other * -1.0

    def at(self, steps: Floats) -> float:
        return self.value + sum(float(steps[index]) * each for index, each in self.terms)


def total(parts: Iterable[Affine]) -> Affine:
    return sum(parts, Affine(0.0))


class Limit(NamedTuple):
    key: str
    stop: str
    time_s: float


class Coupling(NamedTuple):
    """How the coordinator treats an equation that joins platforms."""

    stiffness: float  # cost of a squared unit of residual
    tolerance: float


class Rows(NamedTuple):
    """Each is `matrix @ steps + values`."""

    matrix: Any
    values: Floats

    def part(self, columns: Any) -> "Rows":
        matrix = self.matrix[:, columns]
        used = np.flatnonzero(np.diff(matrix.indptr))
        return Rows(matrix[used], self.values[used])


class Programme:
    def __init__(self) -> None:
        self.platforms: list[int] = []  # of each variable
        self.cost = 0.0  # at present
        self.squares: list[Affine] = []  # half of each one's square is a cost
        self.linear: list[Affine] = []
        self.equations: list[Affine] = []  # zero, within one platform
        self.couplings: list[tuple[Affine, Coupling]] = []  # zero, across platforms
        self.bounds: list[tuple[Affine, Limit | None]] = []  # not negative
        self.cones: list[Affine] = []  # in threes

    def variable(self, platform: int, value: float) -> Affine:
        self.platforms.append(platform)
        return Affine(value, ((len(self.platforms) - 1, 1.0),))

    def at_least(self, amount: Affine, least: Affine | float, limit: Limit | None = None) -> None:
        if (excess := amount - least).terms:
            self.bounds.append((excess, limit))

    def at_most(self, amount: Affine, most: float, limit: Limit | None = None) -> None:
        self.at_least(Affine(most), amount, limit)

    def charge(self, amount: Affine) -> None:
        self.cost += amount.value
        self.linear.append(amount)

    def charge_square(self, weight: float, amount: Affine) -> None:
        self.cost += weight * amount.value**2 / 2
        self.squares.append(amount * weight**0.5)

    def charge_inverse(self, weight: float, amount: Affine, usual: float) -> None:
        """weight / amount. With u = amount / usual, y ≥ 1 / u is the cone y + u ≥ |(y − u, 2)|."""
        if weight > 0 and amount.terms:
            share = amount * (1 / usual)
            inverse = self.variable(self.platforms[amount.terms[0][0]], 1 / max(share.value, 1e-2))
            # The third entry is a constant. Its empty term keeps it with its platform.
            self.cones += [inverse + share, inverse - share, inverse * 0.0 + 2.0]
            self.charge(inverse * (weight / usual))

    def rows(self, amounts: Sequence[Affine]) -> Rows:
        terms = np.array([term for amount in amounts for term in amount.terms]).reshape(-1, 2)
        starts = np.cumsum([0, *(len(amount.terms) for amount in amounts)])
        shape = len(amounts), len(self.platforms)
        matrix = sparse.csr_array((terms[:, 1], terms[:, 0].astype(int), starts), shape=shape)
        matrix.sum_duplicates()
        return Rows(matrix, np.array([amount.value for amount in amounts]))

    def objective(self) -> tuple[Any, Floats]:
        """Hessian and gradient."""
        squares, values = self.rows(self.squares)
        return squares.T @ squares, squares.T @ values + self.rows(self.linear).matrix.sum(axis=0)


def cone_solver(hessian: Any, gradient: Floats, zero: Rows, positive: Rows, cones: Rows) -> Any:
    options = clarabel.DefaultSettings()
    options.verbose = options.presolve_enable = False  # presolve forbids a new gradient
    options.direct_solve_method = "qdldl"
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = 1e-7
    kinds = [clarabel.ZeroConeT(len(zero.values)), clarabel.NonnegativeConeT(len(positive.values))]
    return clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(hessian) / COST_UNIT),
        gradient / COST_UNIT,
        sparse.csc_matrix(-sparse.vstack([zero.matrix, positive.matrix, cones.matrix])),
        np.concatenate([zero.values, positive.values, cones.values]),
        kinds + [clarabel.SecondOrderConeT(3)] * (len(cones.values) // 3),
        options,
    )


def solve_whole(programme: Programme) -> tuple[Floats, int]:
    """The best steps, and the iterations taken."""
    zero = programme.rows(programme.equations + [amount for amount, _ in programme.couplings])
    positive = programme.rows([amount for amount, _ in programme.bounds])
    hessian, gradient = programme.objective()
    solution = cone_solver(hessian, gradient, zero, positive, programme.rows(programme.cones)).solve()
    if solution.status in SOLVED:
        return np.array(solution.x), solution.iterations
    if "PrimalInfeasible" not in str(solution.status):
        raise Unsolved(f"the cone solver stopped after {solution.iterations} iterations: {solution.status}")
    # The certificate weighs the limits that contradict each other.
    weights = zip(solution.z[len(zero.values) :], programme.bounds, strict=False)
    named = sorted(((weight, limit) for weight, (_, limit) in weights if limit), reverse=True)
    binding: dict[str, str] = {}
    for weight, (key, stop, time_s) in named:
        if weight > named[0][0] / 100:
            binding.setdefault(key, f"{key} at {stop} near {clock_text(time_s)}")
    raise Infeasible("no timetable keeps to " + ", and to ".join(list(binding.values())[:4]))
