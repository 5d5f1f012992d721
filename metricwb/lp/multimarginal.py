"""Partial multi-marginal transport between a few small measures, by the method of ``dual_simplex.py``.

A *tuple* is one point of each of the m measures. The points of all measures are numbered together, and have
the (n,) masses ``mass``. Row t of ``members``, (tuples, m), lists the points of tuple t::

    minimise    costs @ x   over x >= 0, of the shape (tuples,)
    subject to  sum of x[t] over the tuples that hold point i  <=  mass[i]   for each i
                sum(x) = moved

Each constraint is a row with a slack. The slacks are the first basis, so no cost may be negative.
"""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.dual_simplex import StandardForm, dual_simplex
from metricwb.lp.tolerances import MARGINAL_ERROR


def optimal_coupling(
    members: Ints, costs: Floats, mass: Floats, moved: float
) -> tuple[Floats, Floats] | None:
    """Return x and the (n,) duals of the points, or None if the pivots run out."""
    tuples, points = len(members), len(mass)
    rows = points + 1
    entries = np.append(np.full(tuples, members.shape[1] + 1), np.ones(rows, np.int64))
    row = np.append(np.column_stack([members, np.full(tuples, points)]), np.arange(rows))
    upper = np.full(tuples + rows, np.inf)
    upper[-1] = 0.0
    lp = StandardForm(
        first=np.append(0, np.cumsum(entries)),
        row=row,
        column=np.repeat(np.arange(tuples + rows), entries),
        value=np.ones(len(row)),
        rhs=np.append(mass, moved),
        costs=np.append(costs, np.zeros(rows)),
        lower=np.zeros(tuples + rows),
        upper=upper,
    )
    x, duals = dual_simplex(lp, tuples + np.arange(rows))
    if (x < -MARGINAL_ERROR).any() or x[-1] > MARGINAL_ERROR:
        return None
    return x[:tuples], duals[:points]
