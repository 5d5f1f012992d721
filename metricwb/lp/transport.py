"""Transport between two measures. This is the only module that calls POT's solver."""

from typing import TYPE_CHECKING

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.errors import SolverError
from metricwb.lp.tolerances import GAP_ALLOWED, LEAST_FLOW, MASS_ROUNDING

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_PIVOTS = 10**9
_OPTIMAL = 1
_CAP = 1e3  # Tuned: the ceiling on costs, in typical arcs.


def partial_transport(costs: Floats, p: Floats, q: Floats, moved: float) -> "tuple[float, csr_array]":
    """Return the least cost, and a plan, of moving mass ``moved`` with marginals at most ``p`` and ``q``.

    POT is exact only when masses are near 1 and costs span few orders of magnitude. So masses are
    scaled, and costs are scaled and capped; a plan that uses no capped arc is optimal without the cap.
    """
    from scipy.sparse import csr_array

    rows, columns = np.flatnonzero(p), np.flatnonzero(q)
    unit = max(float(p.sum()), float(q.sum()))
    p, q, live = p[rows] / unit, q[columns] / unit, costs[np.ix_(rows, columns)]
    supply, demand = np.append(p, q.sum() - moved / unit), np.append(q, p.sum() - moved / unit)
    for side in (supply, demand):
        side[-1] *= side[-1] > LEAST_FLOW

    nearest = np.concatenate([live.min(axis=0), live.min(axis=1)])
    scale = float(np.median(nearest)) or float(live.min(where=live > 0, initial=np.inf))
    scale = scale if np.isfinite(scale) else 1.0
    while True:
        capped = np.zeros((len(supply), len(demand)))
        capped[:-1, :-1] = np.minimum(live, _CAP * scale) / scale
        capped[-1, -1] = _CAP  # Unused mass must not meet unused mass, or too much would move.
        plan = _emd(supply, demand, capped)[:-1, :-1]
        at = np.nonzero(plan > LEAST_FLOW)
        if live[at].max(initial=0.0) <= _CAP * scale:
            break
        scale = max(_CAP**0.5 * scale, float(live.min(where=live > _CAP * scale, initial=np.inf)) / _CAP**0.5)
    flows = plan[at] * unit
    return float(flows @ live[at]), csr_array((flows, (rows[at[0]], columns[at[1]])), shape=costs.shape)


def _emd(supply: Floats, demand: Floats, costs: Floats) -> Floats:
    # ot.emd reports a failure as a warning, and no warning can be silenced for one thread alone.
    from ot.lp.emd_wrap import emd_c

    live = np.ix_(supply > 0, demand > 0)
    masses = supply[supply > 0], demand[demand > 0] * supply.sum() / demand.sum()
    plan = np.zeros(costs.shape)
    plan[live], _, _, prices, status = emd_c(*masses, np.ascontiguousarray(costs[live]), MOST_PIVOTS, 1)
    if status != _OPTIMAL:
        raise SolverError(f"the transport solver stopped without an optimal plan (POT's status {status})")
    cost = float(np.vdot(plan, costs))
    bound = supply @ (costs[:, demand > 0] - prices).min(axis=1) + demand[demand > 0] @ prices
    missed = max(np.abs(plan.sum(axis=1) - supply).max(), np.abs(plan.sum(axis=0) - demand).max())
    if missed > 1e3 * MASS_ROUNDING or cost - bound > GAP_ALLOWED * max(cost, 0.01):
        raise SolverError(f"the transport plan is not proven: it costs {cost:g} against a bound of {bound:g}")
    return np.asarray(plan)
