"""Atoms of negligible weight at a large cost: solve the outlier LP without them, and price them afterwards.

The solvers meet each marginal only to about ``MASS_ROUNDING``. An atom whose weight is that small may thus
get no mass from some measures. If its costs are huge, as beside a far point of tiny mass, the mass that is
missing changes the cost by up to::

    sum over such atoms s of  imbalance[s] * (largest cost of atom s)

where ``imbalance``, of the shape (atoms,), is the most by which a measure misses an atom's load. If that
exceeds the allowed gap, the LP is solved again with those atoms closed. The new solution is optimal on all
atoms if the closed ones have potentials ``g`` that are dual feasible and do not lower the dual value. The
largest feasible ones are the c-transform of the points' duals ``u``::

    g[j, s] = min over the points i of measure j of  cost[s, i] - u[i]
    u[i]    = min over the open targets t of  cost[t, i] - g[j, t]

The load set says whether those leave the closed atoms empty (``extended_to_empty_atoms``). If not, the
solution comes with the gap that can be proven, and a warning. Potentials have the shape (measures, atoms +
1). Their last column belongs to the outlier target, whose cost is 0.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.errors import MetricwbWarning
from metricwb.lp.nearest import two_nearest_in_block
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution
from metricwb.lp.tolerances import GAP_ALLOWED, MASS_ROUNDING

# A limit of correctness: an atom is negligible if a measure misses its weight by more than this share.
_UNFILLED = 1e-3


def without_negligible_atoms(
    program: Program, solution: Solution, solve_on: Callable[[Ints], Solution]
) -> Solution:
    """Return a solution whose cost does not rest on the tolerance of the marginals, or warn that it does.

    ``solve_on`` solves the program on some of its atoms.
    """
    if solution.imbalance is None:
        return solution
    is_negligible = solution.imbalance > _UNFILLED * solution.weights
    if not is_negligible.any():
        return solution
    uncertainty = float(solution.imbalance[is_negligible] @ program.largest_costs[is_negligible])
    if uncertainty <= GAP_ALLOWED * solution.cost:
        return solution
    lower = solution.cost * (1 - solution.gap)
    upper = solution.cost + uncertainty
    if _may_be_closed(program, is_negligible):
        others = np.flatnonzero(~is_negligible)
        without = solve_on(others).among_more_atoms(others, program.atoms)
        potentials = _with_closed_atoms_priced(program, without.potentials, np.flatnonzero(is_negligible))
        if potentials is not None:
            return replace(without, potentials=potentials)
        solution = replace(without, potentials=solution.potentials)
        upper = without.cost
    gap = max(0.0, 1 - lower / upper) if upper > 0 else 0.0
    if gap > GAP_ALLOWED:
        warnings.warn(
            f"the weights are not proven optimal: the least cost lies between {lower:.6g} and {upper:.6g}. "
            f"Atom {np.argmax(is_negligible)} would carry a mass of about {MASS_ROUNDING:g} or less, which "
            "rounding hides, at costs large enough to count; drop the points of so little weight, or leave "
            "them out with outliers",
            MetricwbWarning,
            stacklevel=4,
        )
    return replace(solution, gap=gap)


def _may_be_closed(program: Program, is_closed: NDArray[np.bool_]) -> bool:
    """Tell whether no lower limit needs these atoms, and the others can take all the mass."""
    linear = program.load_set.linear
    is_zero = is_closed[linear.atom]
    room = linear.sums @ np.where(is_zero, 0.0, linear.upper)
    return not linear.lower[is_zero].any() and bool(room.min() >= linear.total)


def _with_closed_atoms_priced(program: Program, potentials: Floats, closed: Ints) -> Floats | None:
    """Return potentials that keep the proof on all atoms, or None if a closed atom could lower the cost."""
    largest = program.fold(partial(_largest_feasible, potentials, closed), partial(np.min, axis=0))
    if program.outliers[1] > 0:  # The dummy point, which reaches every atom at no cost, is one more point.
        largest = np.minimum(largest, potentials[:, :-1].max(axis=1, keepdims=True))
    return program.load_set.extended_to_empty_atoms(potentials, closed, largest)


def _largest_feasible(potentials: Floats, closed: Ints, costs: Floats, block: Block) -> Floats:
    """Return (measures, closed atoms): ``g`` over the points of one block, and inf for other measures."""
    point_duals = two_nearest_in_block(potentials, costs, block).least
    has_mass = block.mass > 0
    largest = np.full((len(potentials), len(closed)), np.inf)
    np.minimum.at(largest, block.row_owners()[has_mass], (costs[closed] - point_duals).T[has_mass])
    return largest
