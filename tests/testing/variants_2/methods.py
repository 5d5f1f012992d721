"""Sound and broken method plugins, in a second set."""

import numpy as np

from metricwb.methods import Proposal


class Greedy:
    """After the kept atoms, adds the permitted atom that most lowers the cost of the pooled points."""

    def propose(self, problem, k, *, clusterer, rng):
        if clusterer is not None:
            raise ValueError("this method takes no clusterer")
        points, mass = self.pool(problem)
        candidates = self.candidates(problem)
        costs = problem.cost(candidates, points)
        atoms = self.kept(problem)
        nearest = np.full(len(points), np.inf)
        if atoms:
            nearest = problem.cost(problem.keep, points).min(axis=0)
        unused = []
        while len(atoms) < k and not self.done(problem, atoms, nearest, mass):
            unused = unused or list(range(len(candidates)))
            best = unused.pop(self.pick(np.minimum(costs[unused], nearest) @ mass, rng))
            atoms.append(candidates[best])
            nearest = np.minimum(nearest, costs[best])
        if candidates.dtype == object and candidates.ndim == 1:
            return np.fromiter(atoms, dtype=object)
        return np.array(atoms)

    def pool(self, problem):
        points = np.concatenate([measure.points for measure in problem.measures])
        mass = np.concatenate(
            [w * m.weights for w, m in zip(problem.measure_weights, problem.measures, strict=False)]
        )
        return points[mass > 0], mass[mass > 0]

    def candidates(self, problem):
        return problem.permitted_atoms()

    def kept(self, problem):
        return [] if problem.keep is None else list(problem.keep)

    def done(self, problem, atoms, nearest, mass):
        return problem.weight_limits is None and not nearest.any()

    def pick(self, scores, rng):
        return scores.argmin()


class Randomised(Greedy):
    """Takes one of the two best atoms at random."""

    def pick(self, scores, rng):
        return rng.choice(np.argsort(scores)[:2])


class Bounded(Greedy):
    """With sites and no outliers, each point pays at least for its nearest possible atom."""

    def propose(self, problem, k, *, clusterer, rng):
        support = super().propose(problem, k, clusterer=clusterer, rng=rng)
        if not self.can_bound(problem):
            return Proposal(support)
        points, mass = self.pool(problem)
        nearest = problem.cost(problem.permitted_atoms(), points).min(axis=0)
        nearest = np.minimum(nearest, problem.cost(support, points).min(axis=0))
        return Proposal(support, lower_bound=float(nearest @ mass))

    def can_bound(self, problem):
        return problem.cost.has_sites and not any(problem.outliers)


class ForgetsSites(Greedy):
    def candidates(self, problem):
        return self.pool(problem)[0]


class BoundForgetsOutliers(Bounded):
    def can_bound(self, problem):
        return problem.cost.has_sites


class BoundFromOwnAtoms(Bounded):
    def propose(self, problem, k, *, clusterer, rng):
        support = super().propose(problem, k, clusterer=clusterer, rng=rng).support
        if any(problem.outliers):
            return Proposal(support)
        points, mass = self.pool(problem)
        return Proposal(support, lower_bound=float(problem.cost(support, points).min(axis=0) @ mass))


class KeepOnTopOfK(Greedy):
    def propose(self, problem, k, *, clusterer, rng):
        return super().propose(problem, k + len(self.kept(problem)), clusterer=clusterer, rng=rng)


SOUND = {
    "greedy among the permitted atoms": Greedy,
    "randomised greedy": Randomised,
    "greedy with a bound on sites": Bounded,
}

BROKEN = {
    "chooses points although there are sites": ForgetsSites,
    "adds k atoms on top of the kept ones": KeepOnTopOfK,
    "bound on sites forgets the outliers": BoundForgetsOutliers,
    "bound holds only for its own atoms": BoundFromOwnAtoms,
}
