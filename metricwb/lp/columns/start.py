"""A guess at the arcs that matter, by matrix scaling on shortlists. Only speed depends on its quality."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.lp.columns.pricing import Columns, Scan, scan
from metricwb.lp.pooled import PooledPoints

# All tuned.
_USED, _LIKELY = 1e-4, 1e-10  # Flows, as shares of the point: kept for the next stage, and for the LP.
_DEPTH = 8
_FIRST_ATOMS = 32
_SWEEPS = 100
_MOST_STAGES = 24
_FINAL_TEMPERATURE = 3e-3  # Of the mean cost of an arc in use.
_LARGEST_EXPONENT = 200.0


class Start(NamedTuple):
    """Columns that hold a feasible plan, near-optimal values of the rows, and an estimate of the cost."""

    arcs: Columns
    values: Floats
    cost: float


def warm_start(pool: PooledPoints, support: Points) -> Start:
    """Halve the temperature of the entropic problem, choosing the shortlists afresh at each stage.

    A hot plan spreads each point far. Shortlists can hold that only if the atoms are sparse, so the stages
    begin on a random few of them, and double their number.
    """
    order = np.random.default_rng(0).permutation(len(support))
    support, count, values = support[order], _FIRST_ATOMS, np.zeros(len(pool))
    hub, cost = _hub(pool, support)
    per_arc = 1 / (pool.measure_count * pool.atom_mass)
    temperature = cost * per_arc / 4
    found = scan(pool, support[:count], values, _DEPTH)
    used = likely = found.row_arcs()
    for _ in range(_MOST_STAGES if cost > 0 else 0):
        arcs = used + found.row_arcs()
        atoms = np.union1d(arcs.atoms, np.argsort(found.prices)[: len(pool)])
        arcs = (arcs + found.atom_arcs(atoms)).distinct()
        with np.errstate(all="ignore"):
            flows, change = _scale(pool, arcs, values, found, temperature)
        if not (np.isfinite(flows).all() and np.isfinite(change).all()):
            break
        values, cost = pool.capped(values + change), float(flows @ arcs.costs)
        # Columns with next to no flow still hold the LP's duals in place, which saves rounds of pricing.
        used, likely = (arcs[flows > share * pool.mass[arcs.rows]] for share in (_USED, _LIKELY))
        if temperature > _FINAL_TEMPERATURE * cost * per_arc:
            temperature /= 2
        elif count >= len(support):
            break
        count *= 2
        found = scan(pool, support[:count], values, _DEPTH)
    arcs = hub + likely + found.atom_arcs(np.unique(likely.atoms), 1)
    return Start(Columns(order[arcs.atoms], arcs.rows, arcs.costs), values, cost)


def _hub(pool: PooledPoints, support: Points) -> tuple[Columns, float]:
    """Return all arcs of one central atom, which can take everything, and the cost if it does."""
    probes = pool.points[np.linspace(0, len(pool) - 1, 16).astype(np.int64)]
    tried = np.unique(pool.cost(support, probes).argmin(axis=0))
    totals = [pool.trimmed(costs).inliers @ costs for costs in pool.costs(support[tried])]
    return Columns.all_of(pool, support, tried[[np.argmin(totals)]]), float(min(totals))


def _scale(
    pool: PooledPoints, arcs: Columns, values: Floats, found: Scan, temperature: float
) -> tuple[Floats, Floats]:
    """Run accelerated Bregman projections. Return the arcs' flows and the change of the rows' values."""
    from scipy.sparse import csr_array

    def weight(reduced: Floats) -> Floats:
        return np.exp(-np.minimum(reduced / temperature, _LARGEST_EXPONENT))

    measures, left, starts = pool.measure_count, pool.outliers[0], pool.bounds[:-1]
    atoms, slots = np.unique(arcs.atoms, return_inverse=True)
    columns = slots * measures + pool.owner[arcs.rows]
    excess = found.prices[atoms] - found.prices.min()
    potentials = found.margins[atoms] - excess[:, None] / measures
    entries = weight(arcs.costs - values[arcs.rows] - potentials.ravel()[columns])
    matrix = csr_array((entries, (arcs.rows, columns)), shape=(len(pool), potentials.size))
    transposed = matrix.T.tocsr()
    leaving = np.where(pool.source < 0, 0.0, weight(pool.trimmed(values).levels[pool.owner] - values))

    change, ahead, run = np.zeros(len(pool)), np.zeros(len(pool)), 0
    for _ in range(_SWEEPS):
        row_scale = pool.mass * np.exp(ahead)
        arriving = np.asarray(transposed @ row_scale).reshape(-1, measures)
        weights = np.exp(np.log(arriving).mean(axis=1))
        column_scale = (weights[:, None] * (pool.atom_mass / weights.sum()) / arriving).ravel()
        offered = matrix @ column_scale
        if left > 0:
            offered += leaving * (left / np.add.reduceat(leaving * row_scale, starts))[pool.owner]
        # Momentum, dropped when it points uphill, carries mass across the space in far fewer sweeps.
        latest = -np.log(offered)
        run = run + 1 if (pool.mass * (latest - ahead)) @ (latest - change) > 0 else 0
        change, ahead = latest, latest + run / (run + 3) * np.clip(latest - change, -1, 1)
    return (pool.mass / offered)[arcs.rows] * entries * column_scale[columns], temperature * change
