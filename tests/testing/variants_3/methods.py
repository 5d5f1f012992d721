"""Sound and broken methods, written from docs/hooks.md alone."""

import numpy as np
from scipy.spatial.distance import cdist

import metricwb
from metricwb.methods import Proposal


class Pooled:
    """Pools the measures, and chooses atoms greedily and then by swaps."""

    def propose(self, problem, k, *, clusterer, rng):
        points, masses = self.pool(problem)
        candidates = self.candidates(problem, points, masses, k, rng)
        fixed = 0 if problem.keep is None else len(problem.keep)
        if fixed:
            candidates = np.concatenate([problem.keep, candidates])
        costs = np.minimum(self.costs(problem, candidates, points), 1e200)
        chosen = list(range(fixed))
        for _ in range(min(self.room(k, fixed), len(candidates) - fixed)):
            chosen.append(self.best_addition(costs, chosen, masses, problem.outliers[0]))
        for _ in range(2 * (len(chosen) - fixed)):
            del chosen[fixed]
            chosen.append(self.best_addition(costs, chosen, masses, problem.outliers[0]))
        return candidates[chosen]

    def room(self, k, fixed):
        return k - fixed

    def shares(self, problem):
        return problem.measure_weights

    def masses(self, measure):
        return measure.weights

    def pool(self, problem):
        points = np.concatenate([measure.points for measure in problem.measures])
        masses = np.concatenate(
            [s * self.masses(m) for s, m in zip(self.shares(problem), problem.measures, strict=False)]
        )
        return points[masses > 0], masses[masses > 0] / masses.sum()

    def costs(self, problem, atoms, points):
        return problem.cost(atoms, points)

    def candidates(self, problem, points, masses, k, rng):
        if problem.cost.has_sites:
            return np.asarray(problem.permitted_atoms())
        return self.sample(problem, points, masses, k, rng)

    def sample(self, problem, points, masses, k, rng):
        if len(points) <= 100 + k:
            return points
        picked = rng.choice(len(points), 40 + k, replace=False, p=masses)
        for _ in range(3):
            pull = masses * np.minimum(self.costs(problem, points[picked], points).min(axis=0), 1e200)
            if pull.any():
                picked = np.union1d(picked, rng.choice(len(points), 10, p=pull / pull.sum()))
        return points[picked]

    def best_addition(self, costs, chosen, masses, outliers):
        trial = np.minimum(costs, costs[chosen].min(axis=0, initial=np.inf))
        if outliers > 0:
            ranked = masses[np.argsort(-trial, axis=1)]
            kept = np.clip(np.cumsum(ranked, axis=1) - outliers - 1e-12, 0, ranked)
            totals = (-np.sort(-trial, axis=1) * kept).sum(axis=1)
        else:
            totals = trial @ masses
        totals[chosen] = np.inf
        return int(totals.argmin())


class Bounded(Pooled):
    """Also claims a bound where there are sites: no point travels less than to its nearest one."""

    def propose(self, problem, k, *, clusterer, rng):
        support = super().propose(problem, k, clusterer=clusterer, rng=rng)
        return Proposal(support, lower_bound=self.bound(problem, support))

    def bound(self, problem, support):
        if not problem.cost.has_sites or any(problem.outliers) or problem.keep is not None:
            return None
        points, masses = self.pool(problem)
        return float(problem.cost(problem.permitted_atoms(), points).min(axis=0) @ masses)


class Contest(Pooled):
    """Searches all candidates and two random halves, and keeps the support of least transport cost."""

    def propose(self, problem, k, *, clusterer, rng):
        entries = [m.propose(problem, k, clusterer=clusterer, rng=rng) for m in (Pooled(), Half(), Half())]
        return min(entries, key=lambda support: self.score(problem, support))

    def score(self, problem, support):
        try:
            return metricwb.fixed_support(
                list(problem.measures),
                support,
                metric=problem.metric,
                power=problem.power,
                outliers=problem.outliers,
                measure_weights=problem.measure_weights,
                weight_limits=problem.weight_limits,
                balance=problem.balance,
            ).cost
        except ValueError:  # No feasible transport to this support.
            return np.inf


class Half(Pooled):
    def candidates(self, problem, points, masses, k, rng):
        candidates = super().candidates(problem, points, masses, k, rng)
        return candidates[rng.permutation(len(candidates))[: max(k, len(candidates) // 2)]]


class EqualMeasures(Pooled):
    def shares(self, problem):
        return np.ones(len(problem.measures))


class EqualPoints(Pooled):
    def masses(self, measure):
        return np.full(len(measure.points), 1 / len(measure.points))


class StraightLines(Pooled):
    def costs(self, problem, atoms, points):
        if points.ndim == 2 and points.dtype.kind == "f" and not problem.cost.has_sites:
            return cdist(atoms, points) ** problem.power
        return super().costs(problem, atoms, points)


class ForgetsSites(Pooled):
    def candidates(self, problem, points, masses, k, rng):
        return self.sample(problem, points, masses, k, rng)


class KeepIsExtra(Pooled):
    def room(self, k, fixed):
        return k


class BoundFromOwnAtoms(Bounded):
    def bound(self, problem, support):
        if any(problem.outliers) or problem.keep is not None:
            return None
        points, masses = self.pool(problem)
        return float(problem.cost(support, points).min(axis=0) @ masses)


SOUND = {
    "swaps on the pooled points": Pooled,
    "swaps with a bound from the sites": Bounded,
    "best of three by transport cost": Contest,
}

BROKEN = {
    "ignores the measure weights": EqualMeasures,
    "ignores the masses of points": EqualPoints,
    "a shortcut for coordinates ignores the metric": StraightLines,
    "chooses data points although there are sites": ForgetsSites,
    "adds k atoms to the kept ones": KeepIsExtra,
    "claims the pooled cost of its own atoms as a lower bound": BoundFromOwnAtoms,
}
