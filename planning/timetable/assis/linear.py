"""A linear programme on HiGHS, whose rows know the limit that they stand for."""

import math
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from metropace.planning.timetable.assis.model import Binds, Limit
from metropace.railway.errors import RailwayError
from metropace.railway.physics.kernel import Floats

Columns = NDArray[np.intp]
Values = Floats | float
Term = tuple[Values, Columns]  # a matrix times the columns, or one factor and one column to a row


class _Rows(NamedTuple):
    rows: Columns
    limit: Limit
    train: int


class Programme:
    def __init__(self) -> None:
        self._columns: list[Floats] = []  # cost, least, most
        self._bounds: list[Floats] = []
        self._entries: list[tuple[Columns, Columns, Floats]] = []
        self._limits: list[_Rows] = []
        self._width = self._height = 0

    def variables(self, count: int, cost: float = 0, least: Values = 0, most: Values = math.inf) -> Columns:
        block = np.empty((3, count))
        block[0], block[1], block[2] = cost, least, most
        self._columns.append(block)
        self._width += count
        return np.arange(self._width - count, self._width)

    def equal(self, terms: list[Term], value: Values = 0) -> None:
        self._add(terms, value, value)

    def at_most(self, terms: list[Term], most: Values, limit: Limit | None = None, train: int = 0) -> None:
        rows = self._add(terms, -math.inf, most)
        if limit:
            self._limits.append(_Rows(rows, limit, train))

    def _add(self, terms: list[Term], least: Values, most: Values) -> Columns:
        factor, columns = terms[0]
        count = np.shape(factor)[0] if np.ndim(factor) == 2 else len(columns)
        rows = np.arange(self._height, self._height + count)
        for factor, columns in terms:
            factors = np.asarray(factor, dtype=float)
            if factors.ndim == 2:
                down, across = factors.nonzero()
                self._entries.append((rows[down], columns[across], factors[down, across]))
            else:
                self._entries.append((rows, columns, np.full(count, factors)))
        block = np.empty((2, count))
        block[0], block[1] = least, most
        self._bounds.append(block)
        self._height += count
        return rows

    def solve(self) -> Floats:
        """Raises `Binds` if there is no solution."""
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((factors, (rows, columns)), shape=(self._height, self._width))
        solution = _minimise(matrix, np.hstack(self._columns), np.hstack(self._bounds))
        if solution is None:
            raise self._binding(matrix)
        return solution

    def _binding(self, matrix: sparse.csc_array) -> RailwayError:
        """Give up one more limit at a time, and exceed the latest as little as will do."""
        columns, bounds = np.hstack(self._columns), np.hstack(self._bounds)
        columns[0] = 0
        for limit in Limit:
            blocks = [block for block in self._limits if block.limit is limit]
            if not blocks:
                continue
            rows = np.concatenate([block.rows for block in blocks])
            excess = -sparse.eye_array(self._height, format="csc")[:, rows]
            priced = np.hstack([columns, np.tile([[1], [0], [math.inf]], len(rows))])
            solution = _minimise(sparse.hstack([matrix, excess], format="csc"), priced, bounds)
            if solution is not None:
                places = [(block.train, stop) for block in blocks for stop in range(len(block.rows))]
                train, stop = places[int(solution[self._width :].argmax())]
                return Binds(limit, train=train, stop=stop)
            bounds[1, rows] = math.inf
        return RailwayError("HiGHS found no timetable, even without the limits")


def _minimise(matrix: sparse.csc_array, columns: Floats, bounds: Floats) -> Floats | None:
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = columns
    model.row_lower_, model.row_upper_ = bounds
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.passModel(model)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(solver.getSolution().col_value)
