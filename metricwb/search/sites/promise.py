"""What each site would save in the place of each atom, for sites that are not in the table."""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined, positions
from metricwb.base.blocks import in_threads
from metricwb.clustering.swaps import swap_profits
from metricwb.lp.nearest import two_nearest
from metricwb.lp.trimming import trimming_level
from metricwb.problem import Problem
from metricwb.search.driver import Search
from metricwb.search.sites.evaluator import Evaluator, is_median_problem
from metricwb.search.sites.table import costs_to_all

_CHUNK_PAIRS, _LEAST_CHUNK_ROWS = 1 << 18, 16  # Tuned.
_JUDGES_AN_ATOM = 20  # Tuned. Rather than have fewer points judge, some sites are passed over.


class Cells:
    """The mass that atoms receive, under nearly optimal weights.

    Attributes:
        flows: Sparse, atoms by pooled points.
        paid: The cost of each atom's flows.
        nearest: Each point's cost at its nearest atom, or else the price of leaving it out.
    """

    def __init__(self, problem: Problem, support: Points) -> None:
        from scipy.sparse import csr_array

        self._problem, costs = problem, np.empty((len(support), sum(problem.sizes)))
        costs_to_all(problem, support, costs)
        point, atom, mass = (
            Evaluator(problem, exact=False).evaluate(costs, rule=problem.constraints.on(support)).flows
        )
        self.flows = csr_array((mass, (atom, point)), shape=costs.shape)
        self.paid = np.bincount(atom, mass * costs[atom, point], len(support)).astype(np.float64)
        nearest, second, self._labels = two_nearest(costs)
        budget = problem.outliers[0]
        level = trimming_level(nearest, problem.pooled.weights, budget) if budget else np.inf
        self.nearest, self._second = np.minimum(nearest, level), np.minimum(second, level)

    def profits(self, sites: Points) -> Floats:
        """Return what swaps save, by kind of swap, site and atom. No site can replace a kept atom.

        The first kind lets every point go to its nearest atom. Where that is not the rule, a second kind
        keeps the flows as they are.
        """
        problem, k = self._problem, len(self.paid)
        profits = np.empty((1 if is_median_problem(problem) else 2, len(sites), k))
        points, mass = problem.pooled.points, problem.pooled.weights
        height = max(_CHUNK_PAIRS // len(points), _LEAST_CHUNK_ROWS)

        def visit(low: int) -> None:
            costs, own = problem.cost(sites[low : low + height], points), profits[:, low : low + height]
            own[0] = swap_profits(costs, mass, self._labels, self.nearest, self._second, k)
            if len(own) > 1:
                own[1] = self.paid - (self.flows @ costs.T).T

        in_threads(visit, range(0, len(sites), height), problem.threads)
        profits[:, :, : problem.kept_count] = -np.inf
        return profits


def promising_sites(search: Search, support: Points, sites: Points, count: int) -> Points:
    """Return the support, and then the ``count`` other sites that save most on a sample of the points."""
    budgets, pairs = search.budgets, search.effort * search.budgets.judged_pairs
    size = max(pairs / len(sites), _JUDGES_AN_ATOM * len(support))
    judges = (
        search.problem
        if size >= sum(search.problem.sizes)
        else search.sample(None, size, budgets.points_a_measure)
    )
    if len(sites) > (room := max(int(pairs / size), 2 * count)) + 1:
        sites = sites[np.sort(search.rng.permutation(len(sites))[:room])]
    best = sites[most_promising(Cells(judges, support).profits(sites), count + len(support))]
    return joined([support, best[positions(best, support) < 0]])


def most_promising(profits: Floats, count: int, least: Floats | float = -np.inf) -> Ints:
    """Return up to ``count`` sites: the best for every atom, then the second best, and so on.

    A swap counts only if it saves more than ``least``, which may hold a number for each atom.
    """
    order = np.argsort(-profits, axis=1, kind="stable")[:, :count]
    is_worthy = np.take_along_axis(profits, order, axis=1) > least
    ranked = order.swapaxes(0, 1)[is_worthy.swapaxes(0, 1)]
    return np.asarray(ranked[np.sort(np.unique(ranked, return_index=True)[1])][:count])
