"""Clusterers that keep the contract, and variants of them with one bug each."""

import numpy as np
from scipy.spatial.distance import cdist


def _kept(costs, weights, outliers):
    """Return the weights without the costliest mass."""
    order = np.argsort(-costs, kind="stable")
    kept = np.empty(len(weights))
    kept[order] = np.clip(np.cumsum(weights[order]) - outliers, 0, weights[order])
    return kept


def _total(costs, weights, outliers):
    return _kept(costs, weights, outliers) @ costs


def _costs(metric, points, atoms, power):
    """Return the costs, with a high price for forbidden pairs."""
    distances = metric.pairwise(points, atoms)
    if np.isinf(distances).any():
        distances = np.minimum(distances, 1e6 * (1 + metric.finite_bound))
    return distances**power


class GreedySeeding:
    """Take the best of several sampled points in each round, then try to replace the first few."""

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        chosen, columns = [], []
        nearest = np.full(len(points), np.inf)
        for _ in range(min(k, len(points))):
            if not nearest.any():
                break
            index, column = self.best(points, weights, nearest, [], metric, power, outliers, rng)
            chosen.append(index)
            columns.append(column)
            nearest = np.minimum(nearest, column)
        for slot in range(min(len(chosen), 8)):
            rest = np.min([np.full(len(points), np.inf), *columns[:slot], *columns[slot + 1 :]], axis=0)
            chosen[slot], columns[slot] = self.best(
                points, weights, rest, [chosen[slot]], metric, power, outliers, rng
            )
        return points[chosen]

    def best(self, points, weights, nearest, current, metric, power, outliers, rng):
        odds = weights if np.isinf(nearest).any() else _kept(nearest, weights, outliers) * nearest
        odds = odds if odds.any() else weights
        trials = [*current, *rng.choice(len(points), max(2, 24 // self.haste(nearest)), p=odds / odds.sum())]
        costs = _costs(metric, points, points[trials], power).T
        best = np.argmin([_total(np.minimum(nearest, column), weights, outliers) for column in costs])
        return trials[best], costs[best]

    def haste(self, nearest):
        return 1 + np.count_nonzero(nearest == 0) // 8


class UnseededSeeding(GreedySeeding):
    """It makes a generator of its own instead of using rng."""

    def cluster(self, points, weights, k, *, rng, **options):
        return super().cluster(points, weights, k, rng=np.random.default_rng(), **options)


class AlwaysSquares(GreedySeeding):
    """It squares the distances whatever the power, without declaring so."""

    def cluster(self, points, weights, k, *, power, **options):
        return super().cluster(points, weights, k, power=2, **options)


class MergedRepeats(GreedySeeding):
    """It merges repeated points, but keeps only the weight of the first copy."""

    def cluster(self, points, weights, k, **options):
        _, first = np.unique(points, axis=0 if points.ndim > 1 else None, return_index=True)
        return super().cluster(points[first], weights[first] / weights[first].sum(), k, **options)


class DoubleSeeding(GreedySeeding):
    """Seed twice as many centres as were asked for."""

    oversample = 2

    def cluster(self, points, weights, k, **options):
        return super().cluster(points, weights, 2 * k, **options)


class OneSeedMore(DoubleSeeding):
    """It does not count the first seed, and returns one centre more than it declares."""

    def cluster(self, points, weights, k, **options):
        return GreedySeeding.cluster(self, points, weights, 2 * k + 1, **options)


class TrimmedLloyd:
    """Trimmed k-means on coordinates, from several starts."""

    ignores_metric = ignores_power = True

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        points = np.asarray(points, dtype=float)
        runs = [self.run(points, weights, k, outliers, rng) for _ in range(max(1, min(8, 80 // k)))]
        return min(runs, key=lambda centres: _total(self.assign(points, centres)[1], weights, outliers))

    def run(self, points, weights, k, outliers, rng):
        centres = self.seed(points, weights, k, outliers, rng)
        for _ in range(10):
            labels, costs = self.assign(points, centres)
            centres = self.move(centres, points, _kept(costs, weights, outliers), labels)
        return centres

    def seed(self, points, weights, k, outliers, rng):
        chosen, odds, nearest = [], weights, np.inf
        while len(chosen) < k and odds.any():
            chosen.append(rng.choice(len(points), p=odds / odds.sum()))
            nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
            odds = _kept(nearest, weights, outliers) * nearest
        return points[chosen]

    def assign(self, points, centres):
        costs = cdist(points, centres, "sqeuclidean")
        return costs.argmin(axis=1), costs.min(axis=1)

    def move(self, centres, points, weights, labels):
        sums = np.zeros_like(centres)
        np.add.at(sums, labels, weights[:, None] * points)
        mass = np.bincount(labels, weights, len(centres))[:, None]
        return np.divide(sums, mass, out=centres.copy(), where=mass > 0)


class UnweightedMeans(TrimmedLloyd):
    """Its update takes plain means of the points that are kept."""

    def move(self, centres, points, weights, labels):
        return super().move(centres, points, (weights > 0).astype(float), labels)


class DistinctSeeds(TrimmedLloyd):
    """It samples k seeds without replacement, which fails if k exceeds the number of points."""

    def seed(self, points, weights, k, outliers, rng):
        return points[rng.choice(len(points), k, replace=False, p=weights)]


class UndeclaredEuclid(TrimmedLloyd):
    """It ignores the metric without declaring so."""

    ignores_metric = False


class NoTrimming(TrimmedLloyd):
    """It does not pass the outlier budget on."""

    def cluster(self, points, weights, k, *, outliers, **options):
        return super().cluster(points, weights, k, outliers=0.0, **options)


class GreedySites:
    """Open the site that saves most, k times, then swap. Without sites, sampled points serve."""

    uses_sites = True

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        sites = self.candidates(points, weights, metric, rng)
        costs = self.costs(metric, points, sites, power)
        chosen, nearest = [], np.full(len(points), np.inf)
        for _ in range(min(k, len(sites))):
            chosen.append(self.best(costs, nearest, weights, outliers, exact=k <= 8))
            nearest = np.minimum(nearest, costs[chosen[-1]])
        for slot in range(len(chosen) if k <= 8 else 0):
            rest = costs[chosen[:slot] + chosen[slot + 1 :]].min(axis=0, initial=np.inf)
            chosen[slot] = self.best(costs, rest, weights, outliers, exact=True)
        return sites[np.unique(chosen)]

    def candidates(self, points, weights, metric, rng):
        sites = metric.sites() if hasattr(metric, "sites") else None
        if sites is not None:
            return np.asarray(sites)
        return points[rng.choice(len(points), min(len(points), 128), replace=False, p=weights)]

    def costs(self, metric, points, sites, power):
        return _costs(metric, points, sites, power).T

    def best(self, costs, nearest, weights, outliers, *, exact):
        after = np.minimum(costs, nearest)
        if exact and outliers:
            return int(np.argmin([_total(row, weights, outliers) for row in after]))
        return int(np.argmin(after @ _kept(nearest, weights, outliers if np.isfinite(nearest).all() else 0)))


class PointsAsSites(GreedySites):
    """It declares uses_sites, but always chooses among the points."""

    def candidates(self, points, weights, metric, rng):
        return super().candidates(points, weights, None, rng)


class BackwardCosts(GreedySites):
    """It measures from the sites to the points."""

    def costs(self, metric, points, sites, power):
        return _costs(metric, sites, points, power)


SOUND = {
    "greedy seeding with swaps": GreedySeeding,
    "seeding of 2k centres": DoubleSeeding,
    "trimmed k-means": TrimmedLloyd,
    "greedy choice of sites": GreedySites,
}

BROKEN = {
    "uses a generator of its own": UnseededSeeding,
    "ignores the power": AlwaysSquares,
    "loses the weight of repeated points": MergedRepeats,
    "exceeds its oversampling by one": OneSeedMore,
    "means are not weighted": UnweightedMeans,
    "fails if k exceeds the number of points": DistinctSeeds,
    "ignores the metric": UndeclaredEuclid,
    "ignores the outliers": NoTrimming,
    "chooses points instead of sites": PointsAsSites,
    "measures from sites to points": BackwardCosts,
}
