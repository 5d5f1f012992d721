"""One damped Newton step: a small system for each measure, coupled by one Schur complement."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.equal.polytope import EqualPolytope
from metricwb.lp.inverse import RIDGE, invert
from metricwb.lp.tolerances import MASS_ROUNDING

_BLOCK_PIVOTS = 3  # Tuned: how often all wrong bounds may switch at once without their number falling.


def newton_step(
    permitted: EqualPolytope,
    potentials: Floats,
    weights: Floats,
    residual: Floats,
    curvature: Floats,
    radii: Floats,
) -> tuple[Floats, Floats]:
    """Return the change of potentials, and the weights that the changed potentials should fill.

    After the step an atom's price is 0, unless its weight is at a limit. Damping in proportion to the
    residual moves a potential that has no curvature by about its radius, however little mass is at stake,
    and vanishes as the residual does.
    """
    inverses, coupling, pull = _eliminate(
        residual, curvature, permitted.measure_weights, permitted.atoms, radii
    )
    if permitted.limits is None:
        invert(coupling)
        shift, price_change = coupling @ pull, np.zeros(permitted.atoms)
    else:
        prices, (low, high, _) = permitted.prices(potentials), permitted.limits
        shift, new_prices = _box_minimum(coupling, prices - pull, low - weights, high - weights)
        price_change = new_prices - prices
    return _substitute(inverses, residual, shift, price_change, permitted.measure_weights), weights + shift


def _box_minimum(matrix: Floats, linear: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Minimise ``x @ matrix @ x / 2 + linear @ x`` in a box by block principal pivoting. Add the gradient."""
    side = np.where(low >= -MASS_ROUNDING, -1, np.where(high <= MASS_ROUNDING, 1, 0))
    fewest, patience = len(side) + 1, _BLOCK_PIVOTS
    for _ in range(10 * len(side)):
        free = side == 0
        x = np.where(free, 0.0, np.where(side < 0, low, high))
        inverse = matrix[np.ix_(free, free)]
        invert(inverse)
        x[free] = -inverse @ (linear + matrix @ x)[free]
        gradient = np.where(free, 0.0, linear + matrix @ x)
        wrong = np.flatnonzero((x < low) | (x > high) | ((side * gradient > 0) & (low < high)))
        if len(wrong) == 0:
            break
        fewest, patience = min(fewest, len(wrong)), _BLOCK_PIVOTS if len(wrong) < fewest else patience - 1
        wrong = wrong if patience > 0 else wrong[-1:]  # One at a time cannot cycle.
        side[wrong] = np.where(free, np.where(x < low, -1, 1), 0)[wrong]
    return np.clip(x, low, high), gradient


@kernel
def _eliminate(
    residual: Floats, curvature: Floats, shares: Floats, atoms: int, radii: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each measure's damped inverse curvature, and the system that is left for the weights."""
    measures, targets = residual.shape
    inverses = curvature.copy()
    coupling, pull = np.zeros((atoms, atoms)), np.zeros(atoms)
    spread = np.zeros(targets)
    for j in range(measures):
        for s in range(atoms):
            spread[s] += shares[j] * abs(residual[j, s])
    for j in range(measures):
        inverse = inverses[j]
        for s in range(targets):
            inverse[s, s] *= 1 + RIDGE
            inverse[s, s] += (max(abs(residual[j, s]), spread[s]) + MASS_ROUNDING) / radii[j, s]
        invert(inverse)
        for s in range(atoms):
            for u in range(atoms):
                coupling[s, u] += shares[j] * inverse[s, u]
            for u in range(targets):
                pull[s] -= shares[j] * inverse[s, u] * residual[j, u]
    return inverses, coupling, pull


@kernel
def _substitute(
    inverses: Floats, residual: Floats, weight_change: Floats, price_change: Floats, shares: Floats
) -> Floats:
    (measures, targets), atoms = residual.shape, len(weight_change)
    shift = np.zeros(targets)
    for s in range(atoms):
        shift[s] = weight_change[s]
    step = np.zeros_like(residual)
    for s in range(targets):
        mean = 0.0
        for j in range(measures):
            total = 0.0
            for u in range(targets):
                total += inverses[j, s, u] * (residual[j, u] + shift[u])
            step[j, s] = total
            mean += shares[j] * total
        if s < atoms:  # Rounding must not carry the potentials off their constraint.
            for j in range(measures):
                step[j, s] += price_change[s] - mean
    return step
