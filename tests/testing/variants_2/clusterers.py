"""Sound and broken clusterer plugins, in a second set."""

import numpy as np


def trimmed(costs, weights, outliers):
    """Return the cost of each column, without its costliest mass."""
    order = np.argsort(-costs, axis=0, kind="stable")
    mass = weights[order]
    kept = np.clip(mass.cumsum(axis=0) - outliers, 0, mass)
    return (kept * np.take_along_axis(costs, order, axis=0)).sum(axis=0)


class Medoids:
    """Swaps from a few random starts, with centres among the points."""

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        candidates = self.candidates(points, metric)
        costs = self.costs(points, candidates, metric, power)
        tries = [self.search(costs, weights, k, outliers, rng) for _ in range(3)]
        best = min(tries, key=lambda c: self.score(costs[:, c].min(axis=1)[:, None], weights, outliers)[0])
        return candidates[best]

    def candidates(self, points, metric):
        return np.asarray(points)

    def costs(self, points, candidates, metric, power):
        distances = np.asarray(metric.pairwise(points, candidates), dtype=float)
        finite = np.isfinite(distances)
        return np.where(finite, distances, 1e6 * (1 + distances[finite].max(initial=0))) ** power

    def score(self, costs, weights, outliers):
        return trimmed(costs, weights, outliers)

    def start(self, count, k, rng):
        return rng.permutation(count)[:k]

    def search(self, costs, weights, k, outliers, rng):
        chosen = self.start(costs.shape[1], k, rng)
        for _ in range(10):
            before = chosen.copy()
            for slot in range(len(chosen)):
                others = costs[:, np.delete(chosen, slot)].min(axis=1, initial=np.inf)
                scores = self.score(np.minimum(costs, others[:, None]), weights, outliers)
                if scores.min() < scores[chosen[slot]]:
                    chosen[slot] = scores.argmin()
            if (chosen == before).all():
                break
        return chosen


class Facilities(Medoids):
    """The same swaps, among the metric's sites if it has any."""

    uses_sites = True

    def candidates(self, points, metric):
        sites = metric.sites() if hasattr(metric, "sites") else None
        return np.asarray(points if sites is None else sites)


class Greedy(Medoids):
    """Adds the most useful point, up to 2k times."""

    oversample = 2

    def budget(self, k):
        return 2 * k

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        points = np.asarray(points)
        costs = self.costs(points, points, metric, power)
        nearest, chosen = np.full(len(points), np.inf), []
        for _ in range(min(self.budget(k), len(points))):
            scores = self.score(np.minimum(costs, nearest[:, None]), weights, outliers)
            scores[chosen] = np.inf
            chosen.append(scores.argmin())
            nearest = np.minimum(nearest, costs[:, chosen[-1]])
        return points[chosen]


class Unweighted(Medoids):
    def score(self, costs, weights, outliers):
        return trimmed(costs, np.full(len(weights), 1 / len(weights)), outliers)


class OutliersAsCount(Medoids):
    def score(self, costs, weights, outliers):
        order = np.argsort(-costs, axis=0)[int(outliers) :]
        return (weights[order] * np.take_along_axis(costs, order, axis=0)).sum(axis=0)


class AlwaysSquares(Medoids):
    def costs(self, points, candidates, metric, power):
        return super().costs(points, candidates, metric, 2)


class AlwaysEuclidean(Medoids):
    def costs(self, points, candidates, metric, power):
        return np.linalg.norm(np.asarray(points)[:, None] - candidates[None], axis=2) ** power


class SwappedArguments(Medoids):
    def costs(self, points, candidates, metric, power):
        return super().costs(candidates, points, metric, power).T


class GlobalRandomness(Medoids):
    def start(self, count, k, rng):
        return np.random.permutation(count)[:k]  # noqa: NPY002


class PointsForSites(Facilities):
    def candidates(self, points, metric):
        sites = super().candidates(points, metric)
        return np.concatenate([sites, points])


class OneTooMany(Greedy):
    def budget(self, k):
        return 2 * k + 1


class MergesRepeats(Medoids):
    def cluster(self, points, weights, k, **options):
        points = np.asarray(points)
        last = list({repr(np.asarray(point).tolist()): i for i, point in enumerate(points)}.values())
        return super().cluster(points[last], weights[last] / weights[last].sum(), k, **options)


SOUND = {
    "swaps among the points": Medoids,
    "swaps among the sites": Facilities,
    "greedy with twice as many centres": Greedy,
}

BROKEN = {
    "ignores the weights": Unweighted,
    "reads outliers as a number of points": OutliersAsCount,
    "always squares the distances": AlwaysSquares,
    "uses the Euclidean distance for every metric": AlwaysEuclidean,
    "passes centres first to an asymmetric metric": SwappedArguments,
    "draws from NumPy's global generator": GlobalRandomness,
    "declares uses_sites but may choose points": PointsForSites,
    "returns one more centre than oversample allows": OneTooMany,
    "drops repeated points without adding up their weights": MergesRepeats,
}
