"""One small problem for each platform, under a coordinator that prices the equations between them.

The coordinator is the alternating direction method of multipliers. Each platform is given a price and a
target for its part of each equation. The residuals of the answers then move prices and targets, until the
platforms agree within each coupling's tolerance. The demand charge is a small problem of its own. If they
have not agreed after DOUBTFUL_ROUNDS, one whole solve checks that a timetable exists.
"""

from collections import deque

import numpy as np
from scipy import sparse

from metropace.planning.timetable.cunha.programme import (
    COST_UNIT,
    SOLVED,
    Programme,
    Unsolved,
    cone_solver,
    solve_whole,
)
from metropace.railway.physics.kernel import Floats

MOST_ROUNDS = 1500
DOUBTFUL_ROUNDS = 250  # prices rise for ever if there is no timetable, so by now that is checked
MEMORY = 20  # rounds from which Anderson's method extrapolates


class _Platforms:
    """Equations are scaled to unit stiffness. A part is one platform's share of one equation."""

    def __init__(self, programme: Programme) -> None:
        scales = np.sqrt([coupling.stiffness for _, coupling in programme.couplings])
        self.tolerances = scales * [coupling.tolerance for _, coupling in programme.couplings]
        matrix, values = programme.rows([amount for amount, _ in programme.couplings])
        matrix, self.values = sparse.csr_array(sparse.diags_array(scales) @ matrix), scales * values
        hessian, gradient = programme.objective()
        bounds = [amount for amount, _ in programme.bounds]
        local = [programme.rows(rows) for rows in (programme.equations, bounds, programme.cones)]
        owners = np.array(programme.platforms)
        self.steps, self._problems, equations = np.zeros(len(owners)), [], []
        for platform in np.unique(owners):
            columns = np.flatnonzero(owners == platform)
            equations.append(np.flatnonzero(np.diff(matrix[:, columns].indptr)))
            parts = matrix[equations[-1]][:, columns]
            curvature = sparse.csr_array(hessian)[columns][:, columns] + parts.T @ parts
            zero, positive, cones = (rows.part(columns) for rows in local)
            solver = cone_solver(curvature, gradient[columns], zero, positive, cones)
            self._problems.append((columns, parts, sparse.csr_array(parts.T), gradient[columns], solver))
        self.equations = np.concatenate(equations)  # of each part
        self._splits = np.cumsum([len(each) for each in equations])[:-1]

    def residuals(self, parts: Floats) -> Floats:
        residuals: Floats = np.bincount(self.equations, parts, len(self.values)) + self.values
        return residuals

    def answer(self, aims: Floats) -> Floats | None:
        """Each platform's parts, if all have an answer. An aim is a target less its price."""
        answers = []
        for problem, aim in zip(self._problems, np.split(aims, self._splits), strict=True):
            columns, parts, transposed, gradient, solver = problem
            solver.update(q=(gradient - transposed @ aim) / COST_UNIT)
            if (solution := solver.solve()).status not in SOLVED:
                return None
            self.steps[columns] = solution.x
            answers.append(parts @ self.steps[columns])
        return np.concatenate(answers)


def solve_decomposed(programme: Programme) -> tuple[Floats, int]:
    """The best steps, and the coordinator's rounds."""
    platforms = _Platforms(programme)
    equations, tolerances = platforms.equations, platforms.tolerances
    sharing = np.bincount(equations)[equations]
    state = np.zeros(len(equations))  # target plus price
    history: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
    for rounds in range(1, MOST_ROUNDS + 1):
        prices = platforms.residuals(state)[equations] / sharing
        targets = state - prices
        if (parts := platforms.answer(targets - prices)) is None:
            break
        move = parts - targets
        met = np.all(np.abs(platforms.residuals(parts)) < tolerances)
        if met and np.all(np.abs(move) < tolerances[equations]):
            return platforms.steps, rounds
        if rounds == DOUBTFUL_ROUNDS:
            solve_whole(programme)  # only to name the limit, if one binds
        if len(history) > 1 and np.linalg.norm(move) > 1.2 * np.linalg.norm(history[-1][1]):
            state = history[-1][0]  # the extrapolation overshot
            history.clear()
        else:
            history.append((state + move, move))
            state = _extrapolated(history)
    solve_whole(programme)
    raise Unsolved(f"the platforms did not agree in {rounds} rounds; the method cunha solves this request")


def _extrapolated(history: deque[tuple[Floats, Floats]]) -> Floats:
    """The mix of the last states whose moves cancel best."""
    states, moves = (np.array(each) for each in zip(*history, strict=True))
    changes = np.diff(moves, axis=0)
    damping = 1e-4 * (moves[-1] @ moves[-1]) + 1e-12
    mix = np.linalg.solve(changes @ changes.T + damping * np.eye(len(changes)), changes @ moves[-1])
    state: Floats = states[-1] - mix @ np.diff(states, axis=0)
    return state
