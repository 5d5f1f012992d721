"""Sound and broken clusterers, written from docs/hooks.md alone."""

import numpy as np


class Swaps:
    """Greedy choice and then swaps, among the points or a sample of them."""

    factor_in_expectation = True

    def factor(self, k, *, metric, power, outliers):
        # One point drawn by weight already has this ratio, and the best candidate is no worse.
        return 2.0**power if k == 1 and outliers == 0 and power >= 1 else None

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        candidates = self.candidates(points, weights, k, metric, power, rng)
        costs = self.costs(points, candidates, metric, power)
        return candidates[self.choose(costs, weights, k, outliers)]

    def costs(self, points, atoms, metric, power):
        return np.minimum(metric.pairwise(points, atoms) ** power, 1e200)

    def candidates(self, points, weights, k, metric, power, rng):
        if len(points) <= 100:
            return points
        picked = list(rng.choice(len(points), 30, p=weights))
        nearest = self.costs(points, points[picked], metric, power).min(axis=1)
        for _ in range(20 + k):
            pull = weights * nearest
            if not pull.any():
                break
            picked.append(rng.choice(len(points), p=pull / pull.sum()))
            nearest = np.minimum(nearest, self.costs(points, points[picked[-1:]], metric, power)[:, 0])
        return points[np.unique(picked)]

    def kept(self, costs, weights, outliers):
        """The mass that each point keeps, for each column of costs."""
        if outliers == 0:
            return np.broadcast_to(weights[:, None], costs.shape)
        order = np.argsort(-costs, axis=0)
        left = np.clip(np.cumsum(weights[order], axis=0) - outliers, 0, weights[order])
        kept = np.empty(costs.shape)
        np.put_along_axis(kept, order, np.where(left < 1e-9 * weights[order], 0, left), axis=0)
        return kept

    def best_addition(self, costs, chosen, weights, outliers):
        trial = np.minimum(costs, costs[:, chosen].min(axis=1, keepdims=True, initial=np.inf))
        totals = (trial * self.kept(trial, weights, outliers)).sum(axis=0)
        totals[chosen] = np.inf
        return int(totals.argmin())

    def count(self, k, available):
        return min(k, available)

    def choose(self, costs, weights, k, outliers):
        chosen = []
        for _ in range(self.count(k, costs.shape[1])):
            chosen.append(self.best_addition(costs, chosen, weights, outliers))
        for _ in range(2 * len(chosen)):
            chosen = [*chosen[1:], self.best_addition(costs, chosen[1:], weights, outliers)]
        return chosen


class SiteSwaps(Swaps):
    """The same search among the metric's sites, if it has any."""

    uses_sites = True

    def factor(self, k, *, metric, power, outliers):
        return None

    def candidates(self, points, weights, k, metric, power, rng):
        if hasattr(metric, "sites"):
            return np.asarray(metric.sites())
        return super().candidates(points, weights, k, metric, power, rng)


class Generous(Swaps):
    """Twice as many centres as were asked for."""

    oversample = 2

    def count(self, k, available):
        return min(2 * k, available)


class Unweighted(Swaps):
    def choose(self, costs, weights, k, outliers):
        return super().choose(costs, np.full(len(weights), 1 / len(weights)), k, outliers)


class AlwaysSquared(Swaps):
    def costs(self, points, atoms, metric, power):
        return super().costs(points, atoms, metric, 2)


class SwappedArguments(Swaps):
    def costs(self, points, atoms, metric, power):
        return super().costs(atoms, points, metric, power).T


class TrimsByCount(Swaps):
    def kept(self, costs, weights, outliers):
        rank = np.argsort(np.argsort(-costs, axis=0), axis=0)
        return weights[:, None] * (rank >= int(outliers * len(weights)))


class OwnGenerator(Swaps):
    def candidates(self, points, weights, k, metric, power, rng):
        return super().candidates(points, weights, k, metric, power, np.random.default_rng())


class NeedsDistinctPoints(Swaps):
    def candidates(self, points, weights, k, metric, power, rng):
        picked = [rng.choice(len(points), p=weights)]
        for _ in range(k - 1):
            pull = weights * self.costs(points, points[picked], metric, power).min(axis=1)
            picked.append(rng.choice(len(points), p=pull / pull.sum()))
        return np.concatenate([points[picked], super().candidates(points, weights, k, metric, power, rng)])


class ClaimsOptimal(Swaps):
    def factor(self, k, *, metric, power, outliers):
        return 1.0 if k == 1 else None


class FirstHundred(Swaps):
    def candidates(self, points, weights, k, metric, power, rng):
        return points[:100]


class SitesNearCentres(SiteSwaps):
    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        centres = Swaps().cluster(points, weights, k, metric=metric, power=power, outliers=outliers, rng=rng)
        if not hasattr(metric, "sites"):
            return centres
        sites = np.asarray(metric.sites())
        return sites[np.unique(metric.pairwise(centres, sites).argmin(axis=1))]


class OneTooMany(Generous):
    def count(self, k, available):
        return min(2 * k + 1, available)


SOUND = {
    "greedy medoids with swaps": Swaps,
    "swaps among sites": SiteSwaps,
    "twice as many medoids": Generous,
}

BROKEN = {
    "ignores the weights": Unweighted,
    "always squares the distance": AlwaysSquared,
    "passes atoms first to pairwise": SwappedArguments,
    "trims a share of the rows, not of the mass": TrimsByCount,
    "samples large inputs with its own generator": OwnGenerator,
    "seeding fails if k exceeds the distinct points": NeedsDistinctPoints,
    "claims that the best medoid is optimal": ClaimsOptimal,
    "takes candidates from the first hundred rows only": FirstHundred,
    "uses_sites, but compares points with points": SitesNearCentres,
    "returns one more centre than oversample permits": OneTooMany,
}
