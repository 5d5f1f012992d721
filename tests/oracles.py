"""Slow, plain answers that share no code with the package."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


def full_lp(costs, masses, shares, outliers=(0.0, 0.0), method="highs", limits=(0.0, np.inf)):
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
        bounds=[(0, None)] * moved.shape[1] + list(zip(*(np.full(k, x) * unit for x in limits), strict=True)),
        method=method,
        options={"dual_feasibility_tolerance": 1e-10},
    )
    assert solved.status == 0, solved.message
    return solved.fun / unit


def balanced_program(
    costs, masses, shares, left, balance, ceilings, limits=(0.0, np.inf), *, k=None, kept=0, whole=False
):
    """The least cost under a balance and ceilings (measures by atoms) on the shares, or inf if there is none.

    The balance is written for every pair of measures. With ``k``, so many atoms at most are open, among them
    the first ``kept``. With ``whole`` no point is split. An infinite cost forbids a pair.
    """
    m, atoms = len(costs), costs[0].shape[1]
    worth = np.concatenate(
        [
            (s * a[:, None] * np.where(c < np.inf, c, 0)).ravel()
            for s, a, c in zip(shares, masses, costs, strict=True)
        ]
    )
    allowed, unit = np.concatenate([(c < np.inf).ravel() for c in costs]), 100.0 * max(map(len, costs))
    loads = unit * sparse.block_diag([sparse.kron(a[None], sparse.eye(atoms)) for a in masses], format="csr")
    each_open, of = (
        unit * sparse.vstack([sparse.eye(atoms)] * m),
        [loads[j * atoms : (j + 1) * atoms] for j in range(m)],
    )
    low, high = (np.full((m, atoms), limit, dtype=float).ravel() for limit in limits)
    high = np.minimum(np.minimum(high, np.broadcast_to(ceilings, (m, atoms)).ravel()), 1)
    rows = [
        ([sparse.kron(sparse.eye(len(worth) // atoms), np.ones((1, atoms))), None], 0, 1),
        (
            [sparse.kron(sparse.eye(m), np.ones((1, atoms))) @ loads, None],
            unit * (1 - left),
            unit * (1 - left * (not whole)),
        ),
        ([loads, -sparse.diags(high) @ each_open], -np.inf, 0),
        ([loads, -sparse.diags(low) @ each_open], 0, np.inf),
        ([None, np.ones((1, atoms))], k or atoms, k or atoms),
        *(([of[i] - balance * of[j], None], 0, np.inf) for i in range(m) for j in range(m) if i != j),
    ]
    heights = [next(block for block in blocks if block is not None).shape[0] for blocks, _, _ in rows]
    scale = 1e3 / (np.median(worth[worth > 0]) * len(worth) / atoms) if worth.any() else 1.0
    solved = milp(
        np.append(scale * unit * worth, np.zeros(atoms)),
        constraints=LinearConstraint(
            sparse.bmat([blocks for blocks, _, _ in rows]),
            *(np.repeat([row[at] for row in rows], heights) for at in (1, 2)),
        ),
        integrality=np.r_[np.full(len(worth), whole), np.full(atoms, k is not None)],
        bounds=Bounds(
            np.r_[0 * worth, np.arange(atoms) < (kept if k else atoms)], np.r_[allowed, np.ones(atoms)]
        ),
        options={"mip_rel_gap": 1e-7},
    )
    assert solved.status in (0, 2), solved.message
    return np.inf if solved.status else float(worth @ solved.x[: len(worth)])


def check_shares(result, costs, masses, balance, ceilings=np.inf, limits=(0.0, np.inf)):
    """Assert that the plans keep the rule, and give the shares, the weights and the cost that are claimed."""
    plans = [plan.toarray() for plan in result.plans]
    shares = np.array([plan.sum(axis=0) for plan in plans])
    for plan, behind, mass in zip(plans, result.outlier_mass, masses, strict=True):
        assert plan.min() >= 0
        assert np.abs(plan.sum(axis=1) + behind - mass).max() < 1e-12
        assert behind.sum() <= result.outliers[0] + 1e-10
    np.testing.assert_allclose(result.shares, shares, atol=1e-10)
    np.testing.assert_allclose(result.weights, result.measure_weights @ shares, atol=1e-10)
    assert (shares.min(axis=0) >= balance * shares.max(axis=0) - 1e-10).all()
    assert (shares <= np.minimum(ceilings, limits[1]) + 1e-10).all()
    assert (shares >= np.asarray(limits[0]) - 1e-10).all()
    paid = [plan[plan > 0] @ c[plan > 0] for plan, c in zip(plans, costs, strict=True)]
    np.testing.assert_allclose(result.measure_costs, paid, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(result.cost, result.measure_weights @ paid, rtol=1e-9, atol=1e-13)


def dual_value(result, costs, masses, balance, ceilings, limits):
    """The bound that the potentials prove. The least that permitted shares pay for them is a small LP."""
    g, last, (m, k), left = (
        result.potentials[:, :-1],
        result.potentials[:, -1],
        result.shares.shape,
        result.outliers[0],
    )
    of_points = [
        a @ np.minimum((c - g[j]).min(axis=1), -last[j])
        for j, (a, c) in enumerate(zip(masses, costs, strict=True))
    ]
    lam = np.maximum(result.measure_weights, 1e-12)  # As in docs/methods.md.
    pairs = np.array([balance * np.eye(m)[i] - np.eye(m)[j] for i in range(m) for j in range(m)])
    ends = (np.broadcast_to(end, (m, k)).ravel() for end in (limits[0], np.minimum(ceilings, limits[1])))
    prices = (lam[:, None] * g).ravel()
    shares = linprog(
        1e4 * prices / (np.abs(prices).max() or 1),
        A_ub=np.kron(pairs, np.eye(k)),
        b_ub=np.zeros(len(pairs) * k),
        A_eq=np.kron(np.eye(m), np.ones(k)),
        b_eq=np.full(m, 1e4 * (1 - left)),
        bounds=1e4 * np.column_stack(list(ends)),
    ).x
    return lam @ (of_points + left * last) + prices @ shares / 1e4


def check_result(result, costs, masses, limits=None):
    """Assert that the plans are feasible and cost what is claimed, and that the potentials prove it."""
    left, spare = result.outliers
    assert result.weights.min() >= 0
    assert abs(result.weights.sum() - (1 - left + spare)) < 1e-10
    paid, bound = [], []
    for j, (c, mass) in enumerate(zip(costs, masses, strict=True)):
        plan, behind, labels = result.plans[j].toarray(), result.outlier_mass[j], result.labels[j]
        assert min(plan.min(), behind.min()) >= 0
        assert np.abs(plan.sum(axis=1) + behind - mass).max() < 1e-12
        assert abs(behind.sum() - left) < 1e-10
        assert (plan.sum(axis=0) <= result.weights + 1e-10).all()
        kept = (labels >= 0) & (mass > 0)
        assert (plan[kept, labels[kept]] == plan[kept].max(axis=1)).all()
        assert (behind[kept] <= mass[kept] * (0.5 + 1e-12)).all()
        assert (behind[~kept] >= mass[~kept] * (0.5 - 1e-12)).all()
        g, last = result.potentials[j, :-1], result.potentials[j, -1]
        paid.append((plan * c).sum())
        bound.append(mass @ np.minimum((c - g).min(axis=1), -last) + left * last - spare * g.max())
    shares, atoms = result.measure_weights, result.potentials[:, :-1]
    rounding = 1e-10 * np.abs(atoms).max()
    np.testing.assert_allclose(result.measure_costs, paid, rtol=1e-10)
    np.testing.assert_allclose(result.cost, shares @ paid, rtol=1e-10)
    if limits is None:
        assert (shares @ atoms >= -rounding - 1e-14 * result.cost).all()  # Any shortfall comes off the bound.
        of_weights = 0.0
    else:
        low, high = (np.full(len(result.weights), limit, dtype=float) for limit in limits)
        assert (result.weights >= low - 1e-12).all()
        assert (result.weights <= high + 1e-12).all()
        prices = shares @ atoms
        high, total = np.minimum(high, 1 + spare), 1 - left + spare
        # The least weights @ prices, by its own dual: the best level is one of the prices.
        of_weights = max(
            total * t + np.minimum(low * (prices - t), high * (prices - t)).sum() for t in prices
        )
    assert abs(result.cost - shares @ bound - of_weights) <= 1e-6 * result.cost + rounding
    assert 0 <= result.weights_gap <= 1e-6
