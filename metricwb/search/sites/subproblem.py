"""What a new atom would save while the other atoms' potentials stay as they are.

A point's advantage at a site is its least reduced cost less its cost to that site. A new atom of weight w
takes the mass w of greatest advantage from every measure, and w grows while that pays or the limits demand
it. Below a balance of 1, w is the atom's floor, and a measure gives more while that pays and the rule allows.
By duality no swap saves more than its gain less the loss of the atom that goes.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.constraints import Constraints
from metricwb.lp.nearest import write_two_nearest
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.search.sites.evaluator import Evaluation, Evaluator
from metricwb.search.sites.swaps import Singles

_STEPS_AN_ATOM = 32  # Tuned. In a rough search, a weight grows by at least an average weight over this.
_CHUNK_PAIRS = 1 << 19  # Tuned: the work of one task for a thread.


class Openings(NamedTuple):
    """For each site: its gain, its potentials, and the target that would give it the most mass."""

    gain: Floats
    potentials: Floats
    donor: Ints


class Subproblem:
    """Every point's two best targets under a support's potentials.

    The mass that atoms may leave unused acts as one more point at the end of each measure, which reaches
    every atom at no cost.

    Attributes:
        loss: What removing each atom costs.
    """

    def __init__(self, evaluator: Evaluator, evaluation: Evaluation, rule: Constraints) -> None:
        """``rule`` is the problem's on the support."""
        problem, shares, bounds, atoms = (
            evaluator.problem,
            evaluator.shares,
            evaluator.bounds,
            len(evaluation.costs),
        )
        spare, total = problem.outliers[1], rule.total
        lows, _ = rule.ranges(atoms)
        self._level, values = rule.if_open(np.empty(atoms)).values_by_atom(evaluation.potentials)
        potentials = evaluation.potentials - self._level
        count = bounds[-1] + len(shares)
        best, second, choice = np.empty(count), np.empty(count), np.empty(count, np.int64)
        for j, g in enumerate(potentials):
            own, last = slice(bounds[j] + j, bounds[j + 1] + j), bounds[j + 1] + j
            write_two_nearest(evaluation.costs, bounds[j], g, best[own], second[own], choice[own])
            order = np.argsort(-g[:-1], kind="stable")
            best[last], second[last], choice[last] = -g[order[0]], -g[order[min(1, atoms - 1)]], order[0]
        mass = np.insert(evaluator.mass, bounds[1:], spare)
        worth = np.repeat(shares, np.diff(bounds) + 1) * mass * (second - best)
        self.loss = np.bincount(choice, worth, atoms + 1)[:-1] - values
        quantum = MASS_ROUNDING if evaluator.exact else total / (_STEPS_AN_ATOM * atoms)
        high, balance = (
            min(np.max(rule.limits.high) if rule.limits else total, total),
            rule.least_load_ratio,
        )
        self._given = (
            bounds,
            shares,
            mass,
            best,
            second,
            choice,
            atoms,
            lows[0],
            float(high),
            rule.totals,
            balance,
            quantum,
        )
        self._threads = problem.threads

    def solve(self, costs: Singles, capacities: Floats, sites: Ints, removed: Ints) -> Openings:
        """Price each site, a row of ``costs``, in the absence of the atom that ``removed`` names, or -1."""
        step = max(1, _CHUNK_PAIRS // costs.shape[1])
        parts = in_threads(
            lambda low: _openings(
                costs, capacities, sites[low : low + step], removed[low : low + step], *self._given
            ),
            range(0, len(sites), step),
            self._threads,
        )
        gain, potentials, donor = (np.concatenate(field) for field in zip(*parts, strict=True))
        return Openings(gain, potentials + self._level, donor)


@kernel
def _openings(
    costs: Singles,
    capacities: Floats,
    sites: Ints,
    removed: Ints,
    bounds: Ints,
    shares: Floats,
    mass: Floats,
    best: Floats,
    second: Floats,
    choice: Ints,
    atoms: int,
    low: float,
    high: float,
    totals: Floats,
    balance: float,
    quantum: float,
) -> tuple[Floats, Floats, Ints]:
    measures = len(shares)
    gains, potentials = np.empty(len(sites)), np.empty((len(sites), measures))
    donors, given = np.empty(len(sites), np.int64), np.empty(atoms + 1)
    # Each measure has a tournament over its advantages, with the leaves after the inner nodes.
    advantage, rest, top = np.empty(2 * len(mass)), np.empty(measures), np.empty(measures, np.int64)
    load, ceiling, rate = np.empty(measures), np.empty(measures), np.empty(measures)
    for n in range(len(sites)):
        highest = high
        for j in range(measures):
            first, count = bounds[j] + j, bounds[j + 1] - bounds[j] + 1
            tree, row = advantage[2 * first : 2 * (first + count)], costs[sites[n], bounds[j] : bounds[j + 1]]
            leaves, own = tree[count:], slice(first, first + count)
            least, runner_up, target, gone = best[own], second[own], choice[own], removed[n]
            for i in range(count):
                leaves[i] = runner_up[i] if target[i] == gone else least[i]
            for i in range(count - 1):
                leaves[i] -= row[i]
            for node in range(count - 1, 0, -1):
                a, b = tree[np.uint64(2 * node)], tree[np.uint64(2 * node + 1)]
                tree[np.uint64(node)] = a if a > b else b
            top[j] = first + _winner(tree)
            rest[j], load[j], ceiling[j] = mass[top[j]], 0.0, min(high, capacities[sites[n]] / totals[j])
            highest = min(highest, ceiling[j])
        weight = gain = 0.0
        given[:] = 0.0
        while True:
            slope, step, rates = 0.0, np.inf, 0.0
            for j in range(measures):
                first, most = bounds[j] + j, min(weight / balance, ceiling[j]) if balance > 0 else ceiling[j]
                tree = advantage[2 * first : 2 * (bounds[j + 1] + j + 1)]
                while True:
                    taken = min(max((most if tree[1] > 0 else weight) - load[j], 0.0), rest[j])
                    gain += shares[j] * taken * tree[1]
                    given[choice[top[j]]] += shares[j] * taken
                    load[j], rest[j] = load[j] + taken, rest[j] - taken
                    if rest[j] > MASS_ROUNDING * taken or not _drop(tree, top[j] - first):
                        break
                    top[j] = first + _winner(tree)
                    rest[j] = mass[top[j]]
                rest[j] = rest[j] if rest[j] > 0 else np.inf
                # The load follows the weight at the top of its band, or at the floor, or not at all.
                potentials[n, j], rate[j], lead = -tree[1], 0.0, load[j] - weight
                if tree[1] > 0 and (most < ceiling[j] or balance == 1):
                    rate[j], step = 1 / balance, min(step, balance * min(rest[j], ceiling[j] - load[j]))
                elif tree[1] <= 0 and lead <= MASS_ROUNDING:
                    rate[j], step = 1.0, min(step, rest[j])
                elif tree[1] <= 0:
                    potentials[n, j], step = 0.0, min(step, lead)
                slope, rates = slope + shares[j] * rate[j] * tree[1], rates + shares[j] * rate[j]
            room = (highest if slope > 0 else min(low, highest)) - weight
            if room <= 1e-9 * highest:
                break
            weight += min(max(step, quantum), room)
        # Between its limits an atom has the price 0. At a limit, its price holds it there.
        is_held = slope > 0 or (low > 0 and weight <= low * (1 + 1e-9))
        for j in range(measures):
            potentials[n, j] += 0.0 if is_held or rate[j] == 0 else slope / rates
        gains[n], donors[n] = gain, 0
        for s in range(atoms):
            donors[n] = s if given[s] > given[donors[n]] else donors[n]
    return gains, potentials, donors


@kernel
def _winner(tree: Floats) -> int:
    node, count = 1, len(tree) // 2
    while node < count:
        node = 2 * node + (tree[2 * node + 1] > tree[2 * node])
    return node - count


@kernel
def _drop(tree: Floats, leaf: int) -> bool:
    """Remove the winner, unless it is the last. Tell whether it was removed."""
    node, won = len(tree) // 2 + leaf, tree[1]
    tree[node] = -np.inf
    while node > 1:
        node //= 2
        tree[node] = max(tree[2 * node], tree[2 * node + 1])
    if tree[1] == -np.inf:
        tree[1] = won
        return False
    return True
