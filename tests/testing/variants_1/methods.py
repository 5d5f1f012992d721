"""Methods that keep the contract, and variants of them with one bug each."""

import numpy as np

from metricwb.methods import Proposal


def _pool(problem):
    """Return the points that carry mass, and their masses."""
    points = np.concatenate([measure.points for measure in problem.measures])
    pairs = zip(problem.measure_weights, problem.measures, strict=True)
    masses = np.concatenate([share * measure.weights for share, measure in pairs])
    return points[masses > 0], masses[masses > 0]


class GreedyAtoms:
    """After the kept atoms, add the candidate that saves most until there are k."""

    def propose(self, problem, k, *, clusterer, rng):
        self.check_limits(problem)
        points, masses = _pool(problem)
        candidates = self.candidates(problem, points, masses, k, rng)
        costs = problem.cost(candidates, points)
        nearest = np.full(len(points), 2 * costs[np.isfinite(costs)].max(initial=1) / masses.min())
        if problem.keep is not None:
            nearest = np.minimum(nearest, problem.cost(problem.keep, points).min(axis=0))
        chosen = []
        for _ in range(min(self.room(problem, k), len(candidates))):
            totals = np.minimum(costs, nearest) @ masses
            totals[chosen] = np.inf
            chosen.append(totals.argmin())
            nearest = np.minimum(nearest, costs[chosen[-1]])
        return self.support(problem, candidates[chosen])

    def check_limits(self, problem):
        if problem.weight_limits is not None:
            raise ValueError("this method does not support weight limits")

    def candidates(self, problem, points, masses, k, rng):
        if problem.cost.has_sites:
            return problem.permitted_atoms()
        return points[rng.choice(len(points), min(len(points), 128), replace=False, p=masses / masses.sum())]

    def room(self, problem, k):
        return k if problem.keep is None else k - len(problem.keep)

    def support(self, problem, atoms):
        return atoms if problem.keep is None else np.concatenate([problem.keep, atoms])


class KeptLeftOut(GreedyAtoms):
    """It leaves room for the kept atoms, but returns only the new ones."""

    def support(self, problem, atoms):
        return atoms


class KeptUncounted(GreedyAtoms):
    """It does not count the kept atoms towards k."""

    def room(self, problem, k):
        return k


class IgnoredSites(GreedyAtoms):
    """It proposes input points even if there are sites."""

    def candidates(self, problem, points, masses, k, rng):
        return points[rng.choice(len(points), min(len(points), 128), replace=False, p=masses / masses.sum())]


class BoundedAtoms(GreedyAtoms):
    """Repeat atoms as weight limits require. With sites, claim the cost of opening them all as a bound."""

    def propose(self, problem, k, *, clusterer, rng):
        support = super().propose(problem, k, clusterer=clusterer, rng=rng)
        if problem.weight_limits is not None:
            support = self.fill(support, k)
        return Proposal(support, lower_bound=self.bound(problem, support))

    def check_limits(self, problem):
        """Accept all limits, which k atoms can meet if any can."""

    def fill(self, support, k):
        return support[np.arange(k) % len(support)]

    def bound(self, problem, support):
        if not problem.cost.has_sites or any(problem.outliers):
            return None
        return self.nearest_cost(problem, self.support(problem, problem.permitted_atoms()))

    def nearest_cost(self, problem, atoms):
        points, masses = _pool(problem)
        return float(problem.cost(atoms, points).min(axis=0) @ masses)


class BoundWithOutliers(BoundedAtoms):
    """Its bound charges for the mass that may be left out."""

    def bound(self, problem, support):
        if not problem.cost.has_sites:
            return None
        return self.nearest_cost(problem, self.support(problem, problem.permitted_atoms()))


class BoundFromOwnAtoms(BoundedAtoms):
    """Its bound holds only for its own atoms, and not for the best ones."""

    def bound(self, problem, support):
        return None if any(problem.outliers) else self.nearest_cost(problem, support)


class ZeroMassSample(GreedyAtoms):
    """It sizes its sample by all rows, which fails if some have no mass."""

    def candidates(self, problem, points, masses, k, rng):
        if problem.cost.has_sites:
            return problem.permitted_atoms()
        count = min(sum(len(measure.points) for measure in problem.measures), 128)
        return points[rng.choice(len(points), count, replace=False, p=masses / masses.sum())]


SOUND = {
    "greedy atoms that refuse weight limits": GreedyAtoms,
    "greedy atoms with a bound": BoundedAtoms,
}

BROKEN = {
    "kept atoms are left out": KeptLeftOut,
    "kept atoms do not count towards k": KeptUncounted,
    "ignores the sites": IgnoredSites,
    "bound ignores the outliers": BoundWithOutliers,
    "bound holds only for its own atoms": BoundFromOwnAtoms,
    "fails on points without mass": ZeroMassSample,
}
