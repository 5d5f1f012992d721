"""The first arcs of column generation, from an entropic barycenter. Only speed depends on their quality.

The method is iterative Bregman projections (Benamou, Carlier, Cuturi, Nenna and Peyré, 2015) on sparse sets
of arcs, with a falling temperature (epsilon-scaling; Schmitzer, 2019). The points of the m measures are the n
*rows* of the pooled view (``lp/pooled.py``). Row i has the mass ``a[i]``, the point dual ``u[i]``, and the
cost ``c[s, i]`` to atom s. At the temperature T, the flow on an arc from row i of measure j has the form::

    x[i, s] = p[i] * K[i, s] * q[s, j]        with  K[i, s] = exp(-(c[s, i] - u[i] - g[s, j]) / T)

A pricing pass (``scan`` in ``pricing.py``) finds each measure's least ``c - u`` at each atom. Their sum is
the atom's *price*, and ``g`` is those minima, shifted alike so that they sum to the least price. The pass
also lists the arcs of least ``c - u - g``, for each row and for each atom and measure. One *sweep* sets ``q``
so that each atom gets the same mass from every measure, in proportion to the geometric mean of what arrived.
It then sets ``p`` so that each row sends its mass. The outlier target is one more column, with its budget. A
measure's *level* is its highest ``u`` after the mass z1 of highest ``u`` is dropped. No dual gains by lying
above it, so ``pool.capped`` lowers those that do.

One *stage* makes a fixed number of sweeps, adds ``T * log(p / a)`` to ``u``, halves T, and lists the arcs
anew. At a high temperature a row spreads its mass over many atoms, more than a short list can hold. So the
first stage has only a few random atoms, and each stage doubles their number.

Invariant: the result has the arcs from all rows to one atom, so it always holds a feasible plan.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.lp.arcs import Arcs
from metricwb.lp.columns.pricing import Pricing, all_arcs, scan
from metricwb.lp.pooled import PooledPoints

# All tuned.
_NEXT_STAGE_FLOW = 1e-4  # An arc with this fraction of its row's mass is also in the next stage.
_RESULT_FLOW = 1e-10  # With this fraction it is in the result. Such arcs restrict the LP's duals usefully.
_LIST_LENGTH = 8  # The arcs that a pricing pass lists for a row, and for an atom in one measure.
_FIRST_ATOMS = 32  # The atoms of the first stage.
_SWEEPS = 100  # In each stage.
_MOST_STAGES = 24
_FIRST_TEMPERATURE = 0.25  # As a fraction of the mean cost of a unit of flow.
_LAST_TEMPERATURE = 3e-3  # Likewise.
_PROBES = 16  # The rows whose nearest atoms are tried as the one atom that takes everything.
_LARGEST_EXPONENT = 200.0  # Needed for correctness: it keeps the entries of K from underflowing to 0.


class FirstArcs(NamedTuple):
    """Arcs that hold a feasible plan, nearly optimal point duals ``u``, and an estimate of the optimum."""

    arcs: Arcs
    point_duals: Floats
    cost: float


def warm_start(pool: PooledPoints, support: Points) -> FirstArcs:
    """Run the stages until the temperature is low and all atoms take part."""
    order = np.random.default_rng(0).permutation(len(support))
    shuffled = support[order]
    feasible_arcs, cost = _best_single_atom(pool, shuffled)
    total_flow = pool.measure_count * pool.atom_mass
    temperature = _FIRST_TEMPERATURE * cost / total_flow
    atom_count = _FIRST_ATOMS
    point_duals = np.zeros(len(pool))
    pricing = scan(pool, shuffled[:atom_count], point_duals, _LIST_LENGTH)
    for_next_stage = for_result = pricing.arcs_of_rows()
    for _ in range(_MOST_STAGES if cost > 0 else 0):
        arcs = for_next_stage.union(pricing.arcs_of_rows())
        # Every atom that takes part needs arcs from every measure. So do the n atoms of least price.
        atoms = np.union1d(arcs.target, np.argsort(pricing.prices)[: len(pool)])
        arcs = arcs.union(pricing.arcs_of_atoms(atoms))
        with np.errstate(all="ignore"):
            flows, dual_change = _bregman_projections(pool, arcs, pricing, temperature)
        if not (np.isfinite(flows).all() and np.isfinite(dual_change).all()):
            break
        point_duals = pool.capped(point_duals + dual_change)
        cost = float(flows @ arcs.cost)
        row_mass = pool.mass[arcs.point()]
        for_next_stage = arcs.where(flows > _NEXT_STAGE_FLOW * row_mass)
        for_result = arcs.where(flows > _RESULT_FLOW * row_mass)
        if temperature > _LAST_TEMPERATURE * cost / total_flow:
            temperature /= 2
        elif atom_count >= len(support):
            break
        atom_count *= 2
        pricing = scan(pool, shuffled[:atom_count], point_duals, _LIST_LENGTH)
    arcs = feasible_arcs.union(for_result, pricing.arcs_of_atoms(np.unique(for_result.target), 1))
    return FirstArcs(arcs._replace(target=order[arcs.target].astype(np.uint32)), point_duals, cost)


def _best_single_atom(pool: PooledPoints, support: Points) -> tuple[Arcs, float]:
    """Return all arcs of the best of a few atoms, and the cost if that atom takes all the inliers."""
    probes = pool.points[np.linspace(0, len(pool) - 1, _PROBES).astype(np.int64)]
    tried = np.unique(pool.cost(support, probes).argmin(axis=0))
    totals = [pool.trimmed(costs).inliers @ costs for costs in pool.costs(support[tried])]
    return all_arcs(pool, support, tried[[np.argmin(totals)]]), float(min(totals))


def _bregman_projections(
    pool: PooledPoints, arcs: Arcs, pricing: Pricing, temperature: float
) -> tuple[Floats, Floats]:
    """Make the sweeps of one stage. Return (arcs,) the flows, and (n,) the change of the point duals."""
    from scipy.sparse import csr_array

    def gibbs(reduced_costs: Floats) -> Floats:
        return np.exp(-np.minimum(reduced_costs / temperature, _LARGEST_EXPONENT))

    # K has a column for each pair of a measure and an atom that has arcs.
    u = pricing.point_duals
    rows = arcs.point()
    atoms, atom_of_arc = np.unique(arcs.target, return_inverse=True)
    columns = atom_of_arc * pool.measure_count + pool.owner[rows]
    potentials = pricing.potentials(pricing.prices.min())[atoms].ravel()
    entries = gibbs(arcs.cost - u[rows] - potentials[columns])
    matrix = csr_array((entries, (rows, columns)), shape=(len(pool), len(potentials)))
    transposed = matrix.T.tocsr()
    # The outlier target costs 0, and its potential is minus the level at which u is trimmed.
    budget = pool.outliers[0]
    to_outliers = np.where(pool.is_dummy, 0.0, gibbs(pool.trimmed(u).levels[pool.owner] - u))

    # The iterate is log(p / a). It has Nesterov's momentum, with O'Donoghue and Candès's gradient restart.
    iterate = np.zeros(len(pool))
    extrapolated = np.zeros(len(pool))
    since_restart = 0
    for _ in range(_SWEEPS):
        p = pool.mass * np.exp(extrapolated)
        arrived = np.asarray(transposed @ p).reshape(-1, pool.measure_count)
        weights = np.exp(np.log(arrived).mean(axis=1))
        q = (weights[:, None] * (pool.atom_mass / weights.sum()) / arrived).ravel()
        row_sums = matrix @ q
        if budget > 0:
            left_out = np.add.reduceat(to_outliers * p, pool.bounds[:-1])
            row_sums += to_outliers * (budget / left_out)[pool.owner]
        latest = -np.log(row_sums)
        step = latest - iterate
        momentum_helps = (pool.mass * (latest - extrapolated)) @ step > 0
        since_restart = since_restart + 1 if momentum_helps else 0
        iterate = latest
        extrapolated = latest + since_restart / (since_restart + 3) * np.clip(step, -1, 1)
    p = pool.mass / row_sums
    return p[rows] * entries * q[columns], temperature * iterate
