"""Seeded inputs of the kinds that hide faults, and plain answers to them.

The kinds are: few distinct rows, twin atoms, costs over many orders of magnitude, tables that are mostly
forbidden or marked with a huge number, tight covers and limits, and weights of 0.
"""

import os
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import metricwb as mwb

MARKS = 2147483647, 99999999, 1e20  # What routers write for "no route".
TABLES = "forbidden", "marked", "wide", "cover", "faint"


def seeds(quick):
    """The first few seeds, or the range ``first:end`` in METRICWB_SEEDS."""
    return range(*map(int, os.environ.get("METRICWB_SEEDS", f"0:{quick}").split(":")))


class Case(NamedTuple):
    """``distances`` lead from the points of each measure to each of the ``atoms``."""

    measures: list
    atoms: np.ndarray
    k: int
    distances: list
    options: dict

    @property
    def masses(self):
        return [measure.weights / measure.weights.sum() for measure in self.measures]

    @property
    def costs(self):
        return [own ** self.options["power"] for own in self.distances]

    @property
    def limits(self):
        low, high = self.options.get("weight_limits", (None, None))
        return low or 0.0, high or np.inf


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _options(rng, measures, k, limited=0.3):
    left, spare = _pick(rng, (0, 0), (0, 0), (0.02, 0), (0.15, 0), (0.1, 0.1))
    options = {"outliers": (left, spare), "power": _pick(rng, 1, 2)}
    options["measure_weights"] = rng.choice([1.0, 1.0, 3.0, 10.0], measures)
    if rng.random() < limited:
        low, high = _pick(rng, (None, 1.05), (None, 1.5), (0.7, None), (0.9, 1.1), (1, 1))
        options["weight_limits"] = tuple(each and each * (1 - left + spare) / k for each in (low, high))
    return options


def ratings(seed):
    """Few distinct rows. The atoms are such rows, twins of them at any small distance, and midpoints."""
    rng = np.random.default_rng([seed, 0])
    levels, dimension, count = _pick(rng, 2, 3, 5), int(rng.integers(1, 4)), int(rng.integers(1, 6))
    unit, size = _pick(rng, 1.0, 1.0, 0.1, 1e5), _pick(rng, 12, 60, 300, 1500)
    rows = [unit * rng.integers(0, levels, (size, dimension)) for _ in range(count)]
    weights = [_pick(rng, np.ones(size), np.append(1, rng.integers(0, 3, size - 1))) for _ in rows]
    k = int(rng.integers(2, 50))
    atoms = rows[0][rng.integers(size, size=k)]
    atoms = np.where(rng.random((k, 1)) < _pick(rng, 0, 0.3), (atoms + atoms[::-1]) / 2, atoms)
    apart = _pick(rng, 0, 1e-16, 1e-13, 1e-9, 1e-5, 10 ** rng.uniform(-17, -2, (k, 1)))
    atoms = atoms + unit * apart * rng.normal(size=atoms.shape)
    distances = [cdist(own, atoms) for own in rows]
    return Case(list(map(mwb.Measure, rows, weights)), atoms, k, distances, _options(rng, count, k, 0.2))


def table(seed, kind):
    """A cost table of up to 30 clients and 14 sites."""
    rng = np.random.default_rng([seed, 1 + TABLES.index(kind)])
    clients, sites, count = int(rng.integers(6, 31)), int(rng.integers(5, 15)), _pick(rng, 1, 1, 2, 3)
    k = int(rng.integers(2, min(sites, 7)))
    costs = rng.lognormal(0, _pick(rng, 3, 5) if kind == "wide" else _pick(rng, 0.5, 2), (clients, sites))
    if kind == "cover":  # The limit on distance is about the least under which k sites reach every client.
        costs = cdist(rng.random((clients, 2)), rng.random((sites, 2)))
        tried = np.argsort(rng.random((300, sites)))[:, :k]
        costs[costs > _pick(rng, 0.97, 1, 1, 1.1) * costs[:, tried].min(axis=2).max(axis=0).min()] = np.inf
    elif kind != "wide":
        is_closed = rng.random(costs.shape) < _pick(rng, 0.3, 0.5, 0.6)
        is_closed[np.arange(clients), rng.integers(sites, size=clients)] = False
        costs[is_closed] = _pick(rng, *MARKS) if kind == "marked" else np.inf
    rows = [np.sort(rng.permutation(clients)[: _pick(rng, clients, clients // 2 + 1)]) for _ in range(count)]
    weights = [_pick(rng, np.ones(len(own)), rng.uniform(0.5, 1.5, len(own))) for own in rows]
    options = _options(rng, count, k) | {"metric": mwb.metrics.CostTable(costs)}
    if kind == "faint":
        weights[0][rng.integers(len(weights[0]), size=2)] = 0
        options["measure_weights"][1:] *= _pick(rng, 0, 1e-10, 1e-7, 1e-4)
    measures = list(map(mwb.Measure, rows, weights))
    return Case(measures, np.arange(sites), k, [costs[own] for own in rows], options)


def on_some_atoms(case, seed):
    """The case with only k of its atoms."""
    some = np.sort(np.random.default_rng(seed).permutation(len(case.atoms))[: case.k])
    return case._replace(atoms=case.atoms[some], distances=[own[:, some] for own in case.distances])


def optimum(case):
    """The least cost on any k of the atoms, or inf, by an integer program.

    HiGHS cannot weigh costs of very different sizes against each other. So marked pairs are first forbidden,
    and if that leaves no plan, only their mass counts. Otherwise each solve sets the unit of the next.
    """
    distances = np.concatenate(case.distances)
    is_marked = np.isin(distances, MARKS)
    costs, unit = np.where(is_marked, np.inf, distances) ** case.options["power"], None
    if (least := _solved(case, costs, 1e4 * np.median(costs[costs < np.inf]) or 1.0)) == np.inf:
        return (
            _solved(case, 1.0 * is_marked, 1.0) * distances.max() ** case.options["power"]
            if is_marked.any()
            else least
        )
    while least > 0 and (unit is None or not 0.1 < least / unit < 10):
        unit, least = least, _solved(case, costs, least)
    return least


def _solved(case, costs, unit, presolve=True):
    """Variables: the share of each point that goes to each atom, unused mass, weights, and open atoms."""
    presolve = presolve and costs.size > 2000  # It can cut off the optimum, and small programs do without.
    sites, m, (left, spare) = len(case.atoms), len(case.measures), case.options["outliers"]
    mass, (low, high), total = np.concatenate(case.masses), case.limits, 1 - left + spare
    shares = case.options["measure_weights"] / case.options["measure_weights"].sum()
    worth = np.repeat(shares, [len(own) for own in case.masses]) * mass
    allowed = (costs < np.inf).ravel()
    prices = np.where(allowed, (np.minimum(costs, 1e300) * worth[:, None]).ravel(), 0.0)
    eye, ones = sparse.eye(sites), np.ones((1, sites))
    arriving = sparse.block_diag([sparse.kron(own[None], eye) for own in case.masses])
    rows = [  # Each row block, its lower limit and its upper limit.
        ([sparse.kron(sparse.eye(len(mass)), ones), None, None, None], 0, np.ones(len(mass))),
        ([arriving, sparse.eye(m * sites), -sparse.vstack([eye] * m), None], 0, np.zeros(m * sites)),
        ([None, sparse.kron(sparse.eye(m), ones), None, None], spare, np.full(m, spare)),
        ([sparse.eye(costs.size), None, None, -sparse.vstack([eye] * len(mass))], -np.inf, 0.0 * allowed),
        ([None, None, eye, -min(high, total) * eye], -np.inf, np.zeros(sites)),
        ([None, None, -eye, low * eye], -np.inf, np.zeros(sites)),
        ([None, None, ones, None], total, [total]),
        ([None, None, None, ones], case.k, [case.k]),
    ]
    lower = np.concatenate([np.full(len(most), least) for _, least, most in rows])
    upper = np.concatenate([most for _, _, most in rows])
    others = (m + 1) * sites
    solved = milp(
        np.append(np.minimum(1e3 * prices / unit, 1e10), np.zeros(others + sites)),
        constraints=LinearConstraint(sparse.bmat([blocks for blocks, _, _ in rows]), lower, upper),
        integrality=np.r_[np.zeros(costs.size + others), np.ones(sites)],
        bounds=Bounds(0, np.r_[allowed, np.full(others, 2), np.ones(sites)]),
        options={"mip_rel_gap": 1e-7, "presolve": presolve},
    )
    assert solved.status in (0, 2), solved.message
    if solved.status and presolve:  # Presolve calls a few feasible programs infeasible.
        return _solved(case, costs, unit, presolve=False)
    return np.inf if solved.status else float(prices @ np.where(solved.x > 1e-9, solved.x, 0)[: costs.size])


def depots(seed):
    """Hundreds of clients in a square, and a limit on distance that k sites can only just keep."""
    rng = np.random.default_rng([seed, 9])
    clients, sites, count = _pick(rng, 120, 300), _pick(rng, 25, 40), _pick(rng, 1, 2, 3)
    costs = cdist(rng.random((clients, 2)), rng.random((sites, 2)))
    is_far = costs > max(rng.uniform(0.17, 0.25), costs.min(axis=1).max())
    fewest = milp(np.ones(sites), constraints=LinearConstraint(1.0 * ~is_far, 1), integrality=1).fun
    k = round(fewest) + _pick(rng, 0, 0, 1)
    costs[is_far] = _pick(rng, np.inf, np.inf, MARKS[0])
    measures = [mwb.Measure(np.arange(clients), rng.uniform(0.5, 1.5, clients)) for _ in range(count)]
    options = {"outliers": (0, 0), "power": _pick(rng, 1, 2), "measure_weights": np.ones(count)}
    if rng.random() < 0.4:
        options["weight_limits"] = _pick(rng, (None, 1.2 / k), (0.7 / k, None), (0.9 / k, 1.1 / k))
        costs[is_far] = np.inf  # The least mass on marked pairs would take the integer program minutes.
    options["metric"] = mwb.metrics.CostTable(costs)
    return Case(measures, np.arange(sites), k, [costs] * count, options)
