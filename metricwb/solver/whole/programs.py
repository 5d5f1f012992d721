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
# Tuned. The nodes end a search, so that one input gives one answer. The seconds are a last resort.
_NODES, _SECONDS = 200, 10.0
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


def under_rule(
    moves: Moves,
    arrived: Floats,
    units: Floats,
    shares: Floats,
    band: Band,
    linear: Linear,
    has_spare: bool,
    gap: float,
) -> Ints | None:
    """Return moves after which all loads are permitted and within a band of masses, if any are found."""
    (measures, targets), count, width = arrived.shape, len(moves.point), len(linear.atom)
    shifts = _shifts(moves, moves.mass / units[moves.owner], arrived.size, moves.owner * targets)
    loads, unit = (arrived / units[:, None]).ravel(), units.max()
    least, most = ((end / units[:, None]).ravel() - loads for end in band[:2])
    on_atoms = np.flatnonzero(np.arange(arrived.size) % targets < linear.loads.shape[0] // measures)
    permitted = sparse.diags(np.repeat(unit / units, len(on_atoms) // measures)) @ linear.loads
    rows = [
        ({0: _once(moves)}, -np.inf, 1.0),
        ({0: shifts}, least, most),
        ({0: shifts[on_atoms], 1: -permitted}, -np.inf if has_spare else -loads[on_atoms], -loads[on_atoms]),
        # Whole points may leave out less than the budget, so the sums bind only spare mass.
        ({1: linear.sums}, -np.inf, linear.total / unit if has_spare else np.inf),
        ({1: linear.ties}, 0.0, np.inf),
    ]
    costs = np.append(shares[moves.owner] * moves.extra * moves.mass / unit, np.zeros(width))
    limits = np.append(np.zeros(count), linear.lower / unit), np.append(np.ones(count), linear.upper / unit)
    found = _solved(rows, costs, limits, np.arange(len(costs)) < count, gap / unit)
    return None if found is None else np.flatnonzero(found[:count] > 0.5)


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
        "mip_max_nodes": _NODES,
    }
    options["mip_feasibility_tolerance"] = TOLERANCE / 10
    program = IntegerProgram(costs / scale, limits, matrix, row_limits, integral, options)
    for core in _cores(program) if integral.sum() > MANY_MOVES else [program]:
        outcome = minimise(core, _SECONDS)
        if outcome.bound < np.inf:  # Only a core that provably has no solution is worth a larger one.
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
