"""The integer programs that choose among moves: for one measure within given bands, or for all together.

Each measure's masses are counted in its *unit*, the mass of its heaviest point.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from metricwb.base.arrays import Floats, Ints
from metricwb.solver import highs
from metricwb.solver.integer import IntegerProgram, Rows, minimise, stacked
from metricwb.solver.rule.linear import Linear
from metricwb.solver.whole.moves import Moves

#: A limit of correctness: a load may miss a limit by this share of a unit, which is rounding.
TOLERANCE = 1e-7
_NODES = 200  # Tuned: the most nodes of one search.
# Tuned. Of more moves than the first number, the LP decides all but a core of the second.
MANY_MOVES, _CORE = 1000, 300


class Band(NamedTuple):
    """The least and the most load of each target, in units, and the price of a unit outside them."""

    least: Floats
    most: Floats
    price: float = np.inf

    def inwards(self) -> "Band":
        """Return the band of the whole numbers within this one."""
        return self._replace(least=np.ceil(self.least - TOLERANCE), most=np.floor(self.most + TOLERANCE))


def within_bands(
    moves: Moves, arrived: Floats, unit: float, bands: list[Band], is_even: bool, gap: float
) -> Ints | None:
    """Return the moves to make in one measure, or None if none were found. ``gap`` is a negligible cost.

    With even masses the constraints are those of a network, so the vertices of the LP are whole.
    """
    count, loads = len(moves.point), arrived / unit
    shifts, each = _shifts(moves, moves.mass / unit, len(arrived), 0), sparse.eye(len(arrived))
    rows: list[Any] = [({0: _once(moves)}, -np.inf, 1.0)]
    costs, most = [moves.extra * moves.mass / unit], [np.ones(count)]
    for band in bands:
        inner, blocks = band.inwards() if is_even else band, {0: shifts}
        if band.price == np.inf:
            rows.append((blocks, inner.least - loads, inner.most - loads))
            continue
        for sign, end, whole in (1, band.least, inner.least), (-1, band.most, inner.most):
            # The first whole unit beyond the inner band lies only in part outside the band.
            with np.errstate(invalid="ignore"):
                outside = np.nan_to_num(1 - np.abs(whole - end))
            blocks = {0: sign * shifts, len(costs): each, len(costs) + 1: each}
            rows.append((blocks, sign * (whole - loads), np.inf))
            costs += [band.price * outside, np.full(len(loads), band.price)]
            most += [np.ones(len(loads)), np.full(len(loads), np.inf)]
    integral = np.arange(sum(map(len, costs))) < count * (not is_even)
    found = _solved(
        rows, np.concatenate(costs), (np.zeros(len(integral)), np.concatenate(most)), integral, gap / unit
    )
    return None if found is None else np.flatnonzero(found[:count] > 0.5)


class Joint(NamedTuple):
    """Loads that are permitted and lie within a band of masses, to be reached from those that have arrived.

    Attributes:
        gap: A negligible cost.
    """

    arrived: Floats
    units: Floats
    shares: Floats
    band: Band
    linear: Linear
    has_spare: bool
    gap: float

    def moves_to_make(self, moves: Moves) -> Ints | None:
        """Return moves that reach such loads, if any are found."""
        offsets, each = moves.owner * self.arrived.shape[1], np.ones(len(moves.point))
        shifts = _shifts(moves, moves.mass / self.units[moves.owner], self.arrived.size, offsets)
        costs = self.shares[moves.owner] * moves.extra * moves.mass
        found = self._changes(shifts, ({0: _once(moves)}, -np.inf, 1.0), costs, each, each > 0)
        return None if found is None else np.flatnonzero(found > 0.5)

    def whole_loads(self, moves: Moves, potentials: Floats, is_counted: NDArray[np.bool_]) -> Floats | None:
        """Return such loads, in whole units for the measures that are counted, if any are found.

        This program is small, as it asks how many points a target gains or loses, and not which. Each costs
        the target's potential, and the mean margin of the moves that could bring it or take it away.
        """
        (measures, targets), size = self.arrived.shape, self.arrived.size
        by_margin = np.argsort(moves.margin, kind="stable")
        leaving = moves.only(by_margin[np.unique(moves.point[by_margin], return_index=True)[1]])
        costs, most = [], []
        for sign, own, ends in (1, moves, moves.target), (-1, leaving, leaving.source):
            mass, margins = (
                np.bincount(own.owner * targets + ends, own.mass * each, size).reshape(measures, targets)
                for each in (1, own.margin)
            )
            prices = sign * potentials[:, :targets] + margins / np.where(mass > 0, mass, 1)
            costs.append((self.shares * self.units)[:, None] * prices)
            most.append(np.where(mass > 0, np.ceil(1 / self.units[:, None]), 0.0))
        shifts = sparse.csr_array(sparse.hstack([sparse.eye(size), -sparse.eye(size)]))
        kept = {0: sparse.kron(sparse.eye(measures), np.ones((1, targets))) @ shifts}, 0.0, 0.0
        integral = np.tile(np.repeat(is_counted, targets), 2)
        if (found := self._changes(shifts, kept, np.ravel(costs), np.ravel(most), integral)) is None:
            return None
        change = shifts @ np.where(integral, found.round(), found)
        return np.asarray(self.arrived + change.reshape(measures, targets) * self.units[:, None])

    def _changes(
        self, shifts: Any, own_rows: Any, costs: Floats, most: Floats, integral: NDArray[np.bool_]
    ) -> Floats | None:
        """Choose how often to make each change, a column of ``shifts``: at least 0 and at most ``most``."""
        arrived, units, linear, has_spare = self.arrived, self.units, self.linear, self.has_spare
        (measures, targets), width = arrived.shape, len(linear.atom)
        loads, unit = (arrived / units[:, None]).ravel(), units.max()
        low, high = ((end / units[:, None]).ravel() - loads for end in self.band[:2])
        on_atoms = np.flatnonzero(np.arange(arrived.size) % targets < linear.loads.shape[0] // measures)
        permitted = sparse.diags(np.repeat(unit / units, len(on_atoms) // measures)) @ linear.loads
        rows = [
            own_rows,
            ({0: shifts}, low, high),
            (
                {0: shifts[on_atoms], 1: -permitted},
                -np.inf if has_spare else -loads[on_atoms],
                -loads[on_atoms],
            ),
            # Whole points may leave out less than the budget, so the sums bind only spare mass.
            ({1: linear.sums}, -np.inf, linear.total / unit if has_spare else np.inf),
            ({1: linear.ties}, 0.0, np.inf),
        ]
        limits = np.append(np.zeros(len(most)), linear.lower / unit), np.append(most, linear.upper / unit)
        costs, integral = np.pad(costs / unit, (0, width)), np.pad(integral, (0, width))
        found = _solved(rows, costs, limits, integral, self.gap / unit)
        return None if found is None else found[: len(most)]


def _shifts(moves: Moves, amounts: Floats, height: int, offsets: Ints | int) -> Any:
    """Return what each move, a column, adds to each load."""
    rows, columns = (
        np.append(offsets + moves.target, offsets + moves.source),
        np.tile(np.arange(len(amounts)), 2),
    )
    return sparse.csr_array((np.append(amounts, -amounts), (rows, columns)), shape=(height, len(amounts)))


def _once(moves: Moves) -> Any:
    """Return a row for each point, which counts its moves."""
    points, row = np.unique(moves.point, return_inverse=True)
    return sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(points), len(row)))


def _solved(
    rows: list[Any], costs: Floats, limits: tuple[Floats, Floats], integral: NDArray[np.bool_], gap: float
) -> Floats | None:
    """Each row names its blocks by their columns."""
    width = 1 + max(max(blocks) for blocks, _, _ in rows)
    full: list[Rows] = [([blocks.get(at) for at in range(width)], low, high) for blocks, low, high in rows]
    matrix, row_limits = stacked(full)
    scale = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
    options: dict[str, float | str] = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": gap / scale,
        "mip_feasibility_tolerance": TOLERANCE / 10,
        "presolve": "on",  # A miss is never called impossible, so presolve's word needs no second run.
    }
    program = IntegerProgram(costs / scale, limits, matrix, row_limits, integral, options)
    for core in _cores(program) if integral.sum() > MANY_MOVES else [program]:
        outcome = minimise(core, nodes=_NODES)
        if outcome.bound < np.inf:  # Only a core that has no solution is worth a larger one.
            return outcome.columns
    return None


def _cores(program: IntegerProgram) -> Iterator[IntegerProgram]:
    """Fix ever fewer moves as the LP has them, by their reduced costs. Yield none if it is infeasible."""
    model = highs.model()
    highs.load(model, *program[:4])
    if highs.run(model) != highspy.HighsModelStatus.kOptimal:
        return
    solved = model.getSolution()
    values, prices = np.array(solved.col_value), np.abs(solved.col_dual)
    ranked, size = np.sort(prices[program.integral]), _CORE
    while size < len(ranked):
        is_fixed = program.integral & (prices > ranked[size])
        lower, upper = (np.where(is_fixed, values.round(), limit) for limit in program.column_limits)
        yield program._replace(column_limits=(lower, upper))
        size *= 2
    yield program
