"""Slow, plain answers that share no code with the package."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def full_lp(costs, masses, shares, outliers=(0.0, 0.0), method="highs"):
    """The optimum of the outlier LP with every arc written out. Costs are points by atoms."""
    left, spare = outliers
    k = costs[0].shape[1]
    leaving = sparse.block_diag([sparse.kron(sparse.eye(len(c)), np.ones((1, k))) for c in costs])
    arriving = sparse.block_diag([sparse.kron(np.ones((1, len(c))), sparse.eye(k)) for c in costs])
    moved = sparse.block_diag([np.ones((1, c.size)) for c in costs])
    unit = max(map(len, costs)) * 100.0  # Lifts the masses well above the solver's tolerance.
    solved = linprog(
        np.concatenate([*(share * c.ravel() for share, c in zip(shares, costs, strict=True)), np.zeros(k)]),
        A_ub=sparse.bmat([[leaving, None], [arriving, -sparse.vstack([sparse.eye(k)] * len(costs))]]),
        b_ub=np.concatenate([*masses, np.zeros(k * len(costs))]) * unit,
        A_eq=sparse.bmat([[moved, None], [None, np.ones((1, k))]]),
        b_eq=np.array([1 - left] * len(costs) + [1 - left + spare]) * unit,
        method=method,
        options={"dual_feasibility_tolerance": 1e-10},
    )
    assert solved.status == 0, solved.message
    return solved.fun / unit
