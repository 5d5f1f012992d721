"""A Levenberg-Marquardt step on the smoothed dual under equal loads, by block elimination.

The *smoothed dual* is the dual of the outlier LP with a soft minimum over each point's targets.

There are m measures with the weights ``lam``, and k atoms with the weights ``w``. For measure j, the
``residual[j]`` (targets,) is what each target should receive less what it does receive. The ``curvature[j]``
(targets, targets) is a graph Laplacian: the derivative of the received mass by the potentials ``g[j]``. With
``H[j] = curvature[j] + damping``, the changes ``dg`` and ``dw`` solve::

    H[j] @ dg[j] = residual[j] + dw        for each j, where dw is 0 at the outlier target

An atom's *price* is ``sum_j lam[j] * g[j, s]``. After the step it must be 0, except that it may be positive
if the weight is at its lower limit, and negative at its upper limit. Eliminating ``dg`` gives::

    change of the prices = schur @ dw - rhs
    schur = sum_j lam[j] * inverse(H[j])        rhs = -sum_j lam[j] * inverse(H[j]) @ residual[j]

on the atoms alone. Without limits the prices are 0 already, and this is a linear system for ``dw``. With
limits it is the optimality condition of a quadratic program with bounds.

The damping is diagonal: the size of the residual over ``radii``, the trust region of each potential. So a
potential without curvature moves by about its radius, and the damping vanishes as the residual does.
"""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.equal.polytope import EqualPolytope
from metricwb.lp.inverse import RIDGE, invert
from metricwb.lp.tolerances import MASS_ROUNDING

_BLOCK_PIVOTS = 3  # Tuned: the block pivots that may fail to lower the number of violations.
_PIVOTS_PER_VARIABLE = 10  # Tuned: a limit that ends cycling through rounding errors.
_AT_LOW, _FREE, _AT_HIGH = -1, 0, 1


def newton_step(
    polytope: EqualPolytope,
    potentials: Floats,
    weights: Floats,
    residual: Floats,
    curvature: Floats,
    radii: Floats,
) -> tuple[Floats, Floats]:
    """Return ``dg`` (m, targets) and ``w + dw`` (k,). The polytope holds ``lam`` and the weights' limits."""
    measure_weights, limits = polytope.measure_weights, polytope.limits
    inverses, schur, rhs = _eliminate(residual, curvature, measure_weights, polytope.atoms, radii)
    if limits is None:
        invert(schur)
        weight_change = schur @ rhs
        price_change = np.zeros(polytope.atoms)
    else:
        prices = polytope.prices(potentials)
        weight_change, new_prices = _bounded_minimum(
            schur, prices - rhs, limits.low - weights, limits.high - weights
        )
        price_change = new_prices - prices
    step = _substitute(inverses, residual, weight_change, price_change, measure_weights)
    return step, weights + weight_change


def _bounded_minimum(matrix: Floats, linear: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Minimise ``x @ matrix @ x / 2 + linear @ x`` for ``low <= x <= high``. Return x and the gradient.

    This is block principal pivoting (Judice and Pires, 1994): guess which variables are at a bound, solve for
    the others, and change the guess wherever a bound or the sign of the gradient is violated.
    """
    state = np.where(low >= -MASS_ROUNDING, _AT_LOW, np.where(high <= MASS_ROUNDING, _AT_HIGH, _FREE))
    fewest_violations = len(state) + 1
    block_pivots_left = _BLOCK_PIVOTS
    for _ in range(_PIVOTS_PER_VARIABLE * len(state)):
        free = state == _FREE
        x = np.where(free, 0.0, np.where(state == _AT_LOW, low, high))
        inverse = matrix[np.ix_(free, free)]
        invert(inverse)
        x[free] = -inverse @ (linear + matrix @ x)[free]
        gradient = np.where(free, 0.0, linear + matrix @ x)
        should_leave_bound = (state * gradient > 0) & (low < high)
        violated = np.flatnonzero((x < low) | (x > high) | should_leave_bound)
        if len(violated) == 0:
            break
        if len(violated) < fewest_violations:
            fewest_violations = len(violated)
            block_pivots_left = _BLOCK_PIVOTS
        else:
            block_pivots_left -= 1
        if block_pivots_left <= 0:  # Murty's rule: pivoting on the last violation alone cannot cycle.
            violated = violated[-1:]
        state[violated] = np.where(free, np.where(x < low, _AT_LOW, _AT_HIGH), _FREE)[violated]
    return np.clip(x, low, high), gradient


@kernel
def _eliminate(
    residual: Floats, curvature: Floats, measure_weights: Floats, atoms: int, radii: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the inverses of ``H`` (m, targets, targets), ``schur`` (k, k) and ``rhs`` (k,)."""
    measures, targets = residual.shape
    inverses = curvature.copy()
    schur = np.zeros((atoms, atoms))
    rhs = np.zeros(atoms)
    mean_size = np.zeros(targets)  # A weight may change by about this much, which adds to every residual.
    for j in range(measures):
        for s in range(atoms):
            mean_size[s] += measure_weights[j] * abs(residual[j, s])
    for j in range(measures):
        inverse = inverses[j]
        for s in range(targets):
            inverse[s, s] *= 1 + RIDGE
            inverse[s, s] += (max(abs(residual[j, s]), mean_size[s]) + MASS_ROUNDING) / radii[j, s]
        invert(inverse)
        for s in range(atoms):
            for u in range(atoms):
                schur[s, u] += measure_weights[j] * inverse[s, u]
            for u in range(targets):
                rhs[s] -= measure_weights[j] * inverse[s, u] * residual[j, u]
    return inverses, schur, rhs


@kernel
def _substitute(
    inverses: Floats, residual: Floats, weight_change: Floats, price_change: Floats, measure_weights: Floats
) -> Floats:
    """Return ``dg``, given ``dw``."""
    measures, targets = residual.shape
    atoms = len(weight_change)
    dw = np.zeros(targets)
    for s in range(atoms):
        dw[s] = weight_change[s]
    step = np.zeros_like(residual)
    for s in range(targets):
        mean = 0.0
        for j in range(measures):
            total = 0.0
            for u in range(targets):
                total += inverses[j, s, u] * (residual[j, u] + dw[u])
            step[j, s] = total
            mean += measure_weights[j] * total
        if s < atoms:  # The mean is the change of the price, but for rounding errors. Remove those.
            for j in range(measures):
                step[j, s] += price_change[s] - mean
    return step
