"""Generated problems for the tests of the theory."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st
from tiny_optima import best_subset, free_optimum

import metricwb as mwb
from metricwb import testing
from metricwb.geometry.cost import Cost
from metricwb.metrics import Euclidean

POWERS = st.sampled_from([1.0, 2.0, 1.5, 3.0])
ONE_SIDED = st.sampled_from([(0.1, 0.0), (0.0, 0.0), (0.3, 0.0)])
TWO_SIDED = st.sampled_from([(0.1, 0.2), (0.0, 0.3), (0.3, 0.1)])


@dataclass(frozen=True)
class Instance:
    """A problem on a few points of a space, and any feasible solution with at most k atoms."""

    space: testing.Space
    measures: list
    shares: np.ndarray
    power: float
    outliers: tuple
    k: int
    rival: mwb.Measure

    @property
    def options(self):
        shared = {"metric": self.space.metric, "power": self.power, "measure_weights": self.shares}
        return {**shared, "outliers": self.outliers}

    @property
    def cost(self):
        return Cost(self.space.metric, self.power)

    @property
    def kept(self):
        return 1 - self.outliers[0]

    def costs(self, sites=None):
        """Each measure's points-by-sites costs, straight from the metric."""
        sites = self.space.points if sites is None else sites
        return [self.space.metric.pairwise(p.points, sites) ** self.power for p in self.measures]

    def optimum(self, sites=None):
        """The best k of the sites, which are the space's points by default."""
        masses = [measure.weights for measure in self.measures]
        return best_subset(self.costs(sites), masses, self.shares, self.k, self.outliers)

    def on_a_table(self):
        """The same problem, with atoms confined to the space's points."""
        points = self.space.points
        table = self.space.metric.pairwise(points, points)

        def indexed(measure):
            return mwb.Measure(
                self.space.metric.pairwise(measure.points, points).argmin(axis=1), measure.weights
            )

        space = testing.Space(mwb.metrics.Precomputed(table), np.arange(len(points)))
        return replace(self, space=space, measures=[*map(indexed, self.measures)], rival=indexed(self.rival))

    def d(self, moved, p, q):
        """The rooted cost of moving this mass between measures of any mass, by ``mwb.transport``."""
        mass = p.weights.sum()
        budget = (max(0.0, 1 - moved / mass), max(0.0, (q.weights.sum() - moved) / mass))
        found = mwb.transport(p, q, outliers=budget, metric=self.space.metric, power=self.power)
        return (mass * found.cost) ** (1 / self.power)

    def total(self, moved, atoms):
        """The rooted cost of the barycenter ``atoms`` when each measure moves this mass."""
        each = np.array([self.d(moved, measure, atoms) for measure in self.measures])
        return (self.shares @ each**self.power) ** (1 / self.power)


@st.composite
def instances(draw, budgets=ONE_SIDED | TWO_SIDED, counts=(1, 3), powers=POWERS):
    space = draw(testing.metric_spaces(max_points=6))
    measures = draw(st.lists(testing.measures(space.points), min_size=counts[0], max_size=counts[1]))
    shares = np.array([draw(st.integers(1, 4)) for _ in measures], dtype=float)
    outliers, k = draw(budgets), draw(st.integers(1, 3))
    rival = draw(testing.measures(space.points, max_size=k))
    rival = mwb.Measure(rival.points, rival.weights * (1 - outliers[0] + outliers[1]))
    return Instance(space, measures, shares / shares.sum(), draw(powers), outliers, k, rival)


def tiny_euclidean(seed, scale=1.0):
    """A problem in one or two dimensions, and its optimum over free atoms."""
    rng = np.random.default_rng(seed)
    count, size = [(2, 3), (3, 2)][seed % 2]
    points = rng.normal(size=(count, size, 1 + seed // 2 % 2)) * scale
    masses, shares = rng.dirichlet(np.full(size, 3), count), rng.dirichlet(np.full(count, 3))
    k, outliers = int(rng.integers(1, 4)), float(rng.choice([0, 0.1, 0.4]))
    measures = [mwb.Measure(*pair) for pair in zip(points, masses, strict=True)]
    space = testing.Space(Euclidean(), np.concatenate(points))
    instance = Instance(space, measures, shares, 2.0, (outliers, 0.0), k, measures[0])
    return instance, free_optimum(points, masses, shares, k, outliers)


def at_most(smaller, larger):
    """Compare rooted costs of order 1, up to rounding."""
    return smaller <= larger * (1 + 1e-7) + 1e-7
