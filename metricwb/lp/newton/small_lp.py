"""The LP that is left once nearly every point is settled, solved by HiGHS."""

from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.highs import MASS_UNIT, TIGHT, load, model, run
from metricwb.lp.newton.shortlist import Shortlist
from metricwb.lp.newton.ties import Ties, find_ties, share_out
from metricwb.lp.program import Program
from metricwb.lp.tolerances import MASS_ROUNDING

_BOX = 8.0  # Tuned: how many times its reach the LP may move a potential.
_PRICE_RANGE = (
    1e-6  # A limit of correctness: a smaller share of the largest price is within HiGHS's tolerance.
)


class Vertex(NamedTuple):
    """Flows on a shortlist's arcs, and the change of potentials that the LP asks for."""

    flows: Floats
    correction: Floats


def solve_small(
    program: Program, shortlist: Shortlist, potentials: Floats, reach: Floats, scale: float
) -> Vertex:
    """Start each point on its best arc, and shift mass to its other arcs at the price of their margins.

    Slack columns keep the LP feasible and its duals within a few times ``reach`` of ``potentials``. If the
    shortlist lacks an arc, the flows miss their marginals and the correction points to that arc.
    Margins count down to a billionth of ``scale``, as far as floating point allows.
    """
    widest = (
        program.measure_weights * reach.max(axis=1)
    ).max() / program.measure_weights.max()  # As the LP weighs it.
    unit = max(min(reach.min(), scale), _PRICE_RANGE * widest)
    permitted = program.load_set
    if not permitted.is_shift_invariant:  # The potentials themselves are then prices in the LP.
        unit = max(
            unit,
            _PRICE_RANGE
            * np.abs(program.measure_weights[:, None] * potentials).max()
            / program.measure_weights.max(),
        )
    ties = find_ties(shortlist, potentials, unit)
    rows = shortlist.owner * program.targets + shortlist.target[ties.base]
    listed = np.bincount(rows, shortlist.mass, potentials.size)
    arrived = shortlist.settled_mass + listed.reshape(potentials.shape)
    loads = permitted.nearest(arrived)
    shifted, correction = np.zeros(len(shortlist.cost)), np.zeros_like(potentials)
    residual = program.marginal_residual(arrived, loads)
    if permitted.has_bounds or np.abs(residual).max() > MASS_ROUNDING:
        arcs, amounts, correction = _run(program, shortlist, ties, reach, unit, residual, loads, potentials)
        shifted[arcs] = amounts
    return Vertex(
        share_out(shortlist.mass, shortlist.first, ties.base, ties.leaders[ties.classes], shifted), correction
    )


def _run(
    program: Program,
    shortlist: Shortlist,
    ties: Ties,
    reach: Floats,
    unit: float,
    residual: Floats,
    loads: Floats,
    potentials: Floats,
) -> tuple[Ints, Floats, Floats]:
    from scipy.sparse import csc_array

    margins, base, leaders, classes = ties
    class_mass = np.bincount(classes, shortlist.mass, len(leaders))
    targets, balances, atoms, permitted = program.targets, residual.size, program.atoms, program.load_set
    linear, present = permitted.linear, permitted.variables(loads)
    to_loads, tied, variables = linear.loads.tocoo(), linear.ties.tocoo(), len(present)
    choices = np.diff(shortlist.first)[leaders] - 1
    of_class = np.repeat(np.arange(len(leaders)), choices)
    point = leaders[of_class]
    arcs = shortlist.first[point] + np.arange(len(point)) - (np.cumsum(choices) - choices)[of_class]
    arcs += arcs >= base[point]
    owner, shifts = shortlist.owner[point], np.arange(len(arcs))
    # A point with one other arc needs only a bound; one with more needs a row.
    crowded = choices > 1
    capped = shifts[crowded[of_class]]
    slacks, first_tie = len(arcs) + variables + np.arange(balances), balances + crowded.sum()
    entries: list[tuple[Any, Any, Any]] = [
        (owner * targets + shortlist.target[arcs], shifts, 1.0),
        (owner * targets + shortlist.target[base[point]], shifts, -1.0),
        (balances + np.cumsum(crowded)[of_class[capped]] - 1, capped, 1.0),
        (to_loads.row // atoms * targets + to_loads.row % atoms, len(arcs) + to_loads.col, -to_loads.data),
        (first_tie + tied.row, len(arcs) + tied.col, tied.data),
        (np.arange(balances), slacks, 1.0),
        (np.arange(balances), slacks + balances, -1.0),
    ]
    rows, columns = (np.concatenate([entry[axis] for entry in entries]) for axis in (0, 1))
    values = np.concatenate([np.full(len(entry[0]), entry[2]) for entry in entries])
    matrix = csc_array(
        (values, (rows, columns)), shape=(first_tie + tied.shape[0], slacks[-1] + balances + 1)
    )

    box = _BOX * reach
    price_unit = program.measure_weights.max() * unit
    penalty = np.maximum(program.measure_weights[:, None] * box / price_unit, _PRICE_RANGE).ravel()
    prices = np.concatenate(
        [program.measure_weights[owner] * margins[arcs] / price_unit, np.zeros(variables), penalty, penalty]
    )
    lower = np.zeros(len(prices))
    upper = np.concatenate([class_mass[of_class] / MASS_UNIT, np.full(variables + 2 * balances, np.inf)])
    changes = slice(len(arcs), len(arcs) + variables)
    lower[changes] = -np.inf
    if permitted.has_bounds:
        # No correction within the box can outweigh a higher price, so the cut changes no optimum. Prices
        # of variables that are tied to each other must offset each other, and so are not cut.
        most = np.inf if tied.nnz else 2 * box.max()
        own = linear.loads.T @ (program.measure_weights[:, None] * potentials[:, :atoms]).ravel()
        prices[changes] = np.clip(own, -most, most) / price_unit
        lower[changes], upper[changes] = ((end - present) / MASS_UNIT for end in (linear.lower, linear.upper))
    needed = residual.ravel() / MASS_UNIT
    row_lower = np.concatenate([needed, np.full(crowded.sum(), -np.inf), -(tied @ present) / MASS_UNIT])
    row_upper = np.concatenate([needed, class_mass[crowded] / MASS_UNIT, np.full(tied.shape[0], np.inf)])

    highs = model(presolve="off", solver="simplex", simplex_scale_strategy=0, **TIGHT)
    load(highs, prices, (lower, upper), matrix, (row_lower, row_upper))
    run(highs)
    solved = highs.getSolution()
    duals = np.array(solved.row_dual[:balances]).reshape(residual.shape) * price_unit
    correction = np.clip(duals / program.measure_weights[:, None], -box, box)
    if not permitted.has_bounds:
        correction = permitted.levelled(correction)
    return arcs, np.array(solved.col_value[: len(arcs)]) * MASS_UNIT, correction
