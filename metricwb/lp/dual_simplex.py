"""The dual simplex method with steepest-edge pricing (Forrest and Goldfarb, 1992), for small LPs of flows.

The LP is in standard form, and A has entries of about 1 in size::

    minimise  costs @ x   subject to  A @ x = rhs,  lower <= x <= upper

A *slack* is a column with a single 1. That of an equation has both bounds at 0. A *basis* has one column for
each row, and every other column is at a bound. The caller gives a first basis under which no reduced cost is
negative, and each pivot keeps their signs right. It removes from the basis the variable whose violation of a
bound is largest beside the norm of its row of the basis's inverse. That inverse is a dense matrix, so the
method suits a few hundred rows, where it is several times as quick as HiGHS.

Nothing guards against cycling but a limit on the pivots, so the caller must check the answer.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.tolerances import LEAST_FLOW

PIVOTS_PER_ROW = 20  # A limit against cycling. About one is usual.
# Needed for correctness. The entries of the inverse are ratios of small numbers, so less than this is 0:
_LEAST_ENTRY = 1e-11
_LEAST_PIVOT = 1e-7
_TIED = 1 + 1e-12  # Ratios within this factor count as equal.


class StandardForm(NamedTuple):
    """The LP above, with ``A[row[e], column[e]] = value[e]``. Column c's entries begin at ``first[c]``."""

    first: Ints
    row: Ints
    column: Ints
    value: Floats
    rhs: Floats
    costs: Floats
    lower: Floats
    upper: Floats


def dual_simplex(lp: StandardForm, basis: Ints) -> tuple[Floats, Floats]:
    """Return ``x`` and the rows' duals at the last basis. ``basis`` holds the first, and is overwritten.

    In the first basis, the column ``basis[r]`` has a 1 in row r. Its only other entry may be a last 1, in a
    row whose basic column is a slack. So the inverse is the identity, with -1 in those places.
    """
    rows = len(basis)
    inverse = np.zeros((rows, rows))
    inverse[lp.row[lp.first[basis + 1] - 1], np.arange(rows)] = -1.0
    inverse.flat[:: rows + 1] = 1.0
    norms = np.einsum("ri,ri->r", inverse, inverse)  # The last bits of BLAS would follow its threads.
    x = lp.lower.copy()
    x[basis] += np.einsum("ri,i->r", inverse, _residual(lp, x))
    reduced = _reduced_costs(lp, np.einsum("r,ri->i", lp.costs[basis], inverse))
    side = (lp.lower < lp.upper).astype(np.float64)
    side[basis] = 0.0

    _pivot(lp, basis, inverse, norms, x, side, reduced, PIVOTS_PER_ROW * rows)

    # One step of iterative refinement removes the rounding errors that the pivots have gathered.
    x[basis] += np.einsum("ri,i->r", inverse, _residual(lp, x))
    duals = np.einsum("r,ri->i", lp.costs[basis], inverse)
    duals += np.einsum("r,ri->i", _reduced_costs(lp, duals)[basis], inverse)
    return x, duals


def _residual(lp: StandardForm, x: Floats) -> Floats:
    """Return ``rhs - A @ x``."""
    return lp.rhs - np.bincount(lp.row, lp.value * x[lp.column])


def _reduced_costs(lp: StandardForm, duals: Floats) -> Floats:
    """Return ``costs - duals @ A``."""
    return lp.costs - np.bincount(lp.column, lp.value * duals[lp.row], len(lp.costs))


@kernel
def _pivot(
    lp: StandardForm,
    basis: Ints,
    inverse: Floats,
    norms: Floats,
    x: Floats,
    side: Floats,
    reduced: Floats,
    most_pivots: int,
) -> None:
    """Pivot until every basic variable is within its bounds. All arrays but those of ``lp`` change.

    ``norms``, (rows,), holds the squared norms of the rows of ``inverse``. ``side``, (columns,), is 1 for a
    column at its lower bound, -1 at its upper, and 0 if it is basic or cannot move.
    """
    first, row, _, value, _, _, lower, upper = lp
    rows, columns = len(basis), len(x)
    direction, pivot_row = np.empty(rows), np.empty(columns)
    nonzero = np.empty(rows, np.uint32)
    for _ in range(most_pivots):
        leaving, violation, best_score = -1, 0.0, 0.0
        for r in range(rows):
            c = basis[r]
            beyond = x[c] - min(max(x[c], lower[c]), upper[c])
            if abs(beyond) > LEAST_FLOW and beyond * beyond > best_score * norms[r]:
                leaving, violation, best_score = r, beyond, beyond * beyond / norms[r]
        if leaving < 0:
            break

        # The ratio test: of the columns that lessen the violation, the first whose reduced cost reaches 0.
        sign = 1.0 if violation > 0 else -1.0
        of_leaving = inverse[leaving]
        entering, step, largest = -1, np.inf, 0.0
        for c in range(columns):
            entry = 0.0
            for e in range(np.uint64(first[c]), np.uint64(first[c + 1])):
                entry += value[e] * of_leaving[np.uint64(row[e])]
            pivot_row[c] = entry if abs(entry) > _LEAST_ENTRY else 0.0
            size = sign * side[c] * entry
            if size > _LEAST_PIVOT:
                ratio = max(side[c] * reduced[c], 0.0) / size
                if ratio * _TIED < step or (ratio <= step * _TIED and size > largest):
                    entering, step, largest = c, ratio, size
        if entering < 0:  # The row is redundant, and its violation is the rounding error of the masses.
            norms[leaving] = np.inf
            continue
        for c in range(columns):
            reduced[c] -= sign * step * pivot_row[c]

        for r in range(rows):
            entry = 0.0
            for e in range(first[entering], first[entering + 1]):
                entry += value[e] * inverse[r, row[e]]
            direction[r] = entry
        pivot = direction[leaving]
        x[entering] += violation / pivot
        count = 0
        for i in range(rows):
            of_leaving[i] /= pivot
            nonzero[count] = i
            count += of_leaving[i] != 0
        norms[leaving] /= pivot * pivot
        for r in range(rows):
            factor = direction[r]
            if r != leaving and abs(factor) > _LEAST_ENTRY:
                x[basis[r]] -= factor * violation / pivot
                own, change = inverse[r], 0.0
                for a in range(count):
                    i = nonzero[a]
                    entry = own[i] - factor * of_leaving[i]
                    entry = entry if abs(entry) > _LEAST_ENTRY else 0.0
                    change += entry * entry - own[i] * own[i]
                    own[i] = entry
                norms[r] = max(norms[r] + change, _LEAST_ENTRY)
        c = basis[leaving]
        x[c] = upper[c] if violation > 0 else lower[c]
        side[c] = -sign if lower[c] < upper[c] else 0.0
        basis[leaving], side[entering] = entering, 0.0
