"""One damped Newton step where the loads may differ: the top of a quadratic model plus the loads' term.

A proximal gradient step on the model shows which loads are tied to their floor or held by a ceiling. Newton's
equations for that guess are solved exactly, and the two alternate until the guess repeats.
"""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.solver.newton.step import RIDGE
from metricwb.solver.rule import BalancedLoads
from metricwb.solver.tolerances import MASS_ROUNDING

_MOST_GUESSES = 6  # Tuned.


def balanced_step(
    permitted: BalancedLoads,
    potentials: Floats,
    loads: Floats,
    residual: Floats,
    curvature: Floats,
    radii: Floats,
) -> tuple[Floats, Floats]:
    """Return the change of potentials, and loads that are the cheapest under the changed ones."""
    atoms, shares = permitted.atoms, permitted.shares
    own, mass = potentials[:, :atoms], loads - residual[:, :atoms]
    curvature = curvature.copy()
    diagonal = np.einsum("jss->js", curvature)
    diagonal += RIDGE * diagonal + _damping(permitted, own, loads, residual) / radii
    # Twice its diagonal exceeds a graph Laplacian, so a proximal step in this metric never falls.
    metric = 2 * diagonal
    step, floors, guess = np.zeros(potentials.shape), loads.min(axis=0), np.empty(0)
    best = -np.inf, step, loads
    for left in range(_MOST_GUESSES, -1, -1):
        pushed = np.einsum("jsu,ju->js", curvature, step)
        wanted = mass + pushed[:, :atoms] - metric[:, :atoms] * (own + step[:, :atoms])
        aim, floors, is_held = permitted.projection(wanted, shares[:, None] / metric[:, :atoms], floors)
        # How each load follows its floor: at that rate, or not at all. A free one has the potential 0.
        is_tied = (aim < wanted) & (aim < permitted.ceiling)
        rates = np.where(aim > wanted, 1.0, is_tied / (permitted.balance or 1.0)) * (1 - is_held)
        is_free, short = np.zeros(step.shape, bool), residual.copy()
        is_free[:, :atoms], short[:, :atoms] = aim == wanted, aim - mass
        step = np.where(is_free, -potentials, step + (short - pushed) / metric)
        pushed = np.einsum("jsu,ju->js", curvature, step)
        gain = shares @ (step * (short - pushed / 2)).sum(axis=1) + shares @ ((aim - loads) * own).sum(axis=1)
        best = max(best, (gain, step, aim), key=lambda trial: trial[0])
        before, guess = guess, np.append(np.sign(aim - wanted), rates)
        if not left or np.array_equal(before, guess):
            break
        step = step + _correction(curvature, is_free, rates, shares, short - pushed, own + step[:, :atoms])
    return best[1:]


def _damping(permitted: BalancedLoads, potentials: Floats, loads: Floats, residual: Floats) -> Floats:
    """Return the mass at stake for each potential. One that is not 0 stands for an end of the band."""
    lowest = np.maximum(permitted.balance * loads.max(axis=0), permitted.low)
    ends = np.where(
        potentials > 0, lowest, np.where(potentials < 0, permitted.tops(loads.min(axis=0)), loads)
    )
    stake = np.abs(residual)
    own = stake[:, : permitted.atoms]
    own[:] = np.maximum(np.maximum(own, permitted.shares @ own), np.minimum(np.abs(ends - loads), loads))
    return stake + MASS_ROUNDING


def _correction(
    curvature: Floats, is_free: Floats, rates: Floats, shares: Floats, residual: Floats, potentials: Floats
) -> Floats:
    """Solve for the potentials that are not free, and for the floors, each of which must have the price 0."""
    atoms, moves = rates.shape[1], ~is_free.astype(bool)
    matrix = curvature * (moves[:, :, None] & moves[:, None, :])
    np.einsum("jss->js", matrix)[~moves] = 1.0
    inverses = np.linalg.inv(matrix)
    change = np.einsum("jsu,ju->js", inverses, residual * moves)
    responses = inverses[:, :, :atoms] * rates[:, None, :]
    coupling = np.einsum("js,jsu->su", shares[:, None] * rates, responses[:, :atoms])
    np.einsum("ss->s", coupling)[~rates.any(axis=0)] = 1.0
    prices = shares @ (rates * (potentials + change[:, :atoms]))
    return np.asarray(change - responses @ np.linalg.solve(coupling, prices))
