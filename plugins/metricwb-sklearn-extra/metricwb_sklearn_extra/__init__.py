"""scikit-learn-extra's KMedoids and CLARA as metricwb clusterers."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

__all__ = ["CLARA", "KMedoids"]

Points = NDArray[Any]
Floats = NDArray[np.float64]

_PARTS = 5  # Tuned: CLARA's own default number of samples.


@dataclass(frozen=True, kw_only=True)
class _Medoids(ABC):
    """scikit-learn-extra knows neither weights nor outliers, so it gets a sample that stands for both."""

    sample_size: int

    def __post_init__(self) -> None:
        if not isinstance(self.sample_size, int | np.integer) or self.sample_size < 1:
            raise ValueError(f"sample_size is {self.sample_size!r}; give a whole number of at least 1")

    def cluster(
        self,
        points: Points,
        weights: Floats,
        k: int,
        *,
        metric: "mwb.Metric",
        power: float,
        outliers: float,
        rng: np.random.Generator,
    ) -> Points:
        """Return at most ``k`` of the points."""
        if outliers:
            guide = mwb.clustering.KMedoids().cluster(
                points, weights, k, metric=metric, power=power, outliers=outliers, rng=rng
            )
            nearest = np.full(len(points), np.inf)
            for row in range(len(guide)):
                np.minimum(nearest, metric.pairwise(points, guide[row : row + 1])[:, 0], out=nearest)
            weights = mwb.clustering.trim(weights, nearest, outliers)
        rows = _sample(weights, max(self.sample_size, 2 * k), rng)
        if len(np.unique(rows)) <= k:
            return np.asarray(points[np.unique(rows)])
        with warnings.catch_warnings():
            # Repeated rows can leave a cluster empty, and one medoid has nothing to swap with. Neither harms.
            warnings.filterwarnings("ignore", "Cluster .* is empty|n_clusters should be larger")
            medoids = self._medoids(points[rows], k, metric, power, int(rng.integers(2**31)))
        return np.asarray(points[np.unique(rows[medoids])])

    @abstractmethod
    def _medoids(self, sample: Points, k: int, metric: "mwb.Metric", power: float, seed: int) -> Any:
        """Return the positions of the medoids in the sample."""


@dataclass(frozen=True, kw_only=True)
class KMedoids(_Medoids):
    """``sklearn_extra.cluster.KMedoids`` on the table of ``distance**power`` within a weighted sample.

    Args:
        sample_size: The rows of that table.
        method: ``"alternate"``, or ``"pam"``, which is more thorough and much slower for a large k.
            A one-way metric always gets ``"pam"``.

    Example:
        >>> mwb.barycenter([[0, 1, 3]], 1, method="trimmed-lp", clusterer=KMedoids()).support.item()
        1.0
    """

    sample_size: int = 1000
    method: str = "alternate"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method not in ("alternate", "pam"):
            raise ValueError(f"method is {self.method!r}; use 'alternate' or 'pam'")

    def _medoids(self, sample: Points, k: int, metric: "mwb.Metric", power: float, seed: int) -> Any:
        from sklearn_extra import cluster

        costs = _costs(metric, sample, sample, power)
        # Its start and "alternate" choose medoids by columns of the table. Only the swaps of "pam" read rows.
        if k == 1:
            return [costs.sum(axis=1).argmin()]
        method = self.method if np.allclose(costs, costs.T, atol=0) else "pam"
        model = cluster.KMedoids(k, metric="precomputed", method=method, init="build", random_state=seed)
        return model.fit(costs).medoid_indices_


@dataclass(frozen=True, kw_only=True)
class CLARA(_Medoids):
    """``sklearn_extra.cluster.CLARA``: PAM on small parts of a weighted sample, with no table of all pairs.

    Args:
        sample_size: The rows of that sample.

    Example:
        >>> mwb.barycenter([[0, 1, 3]], 1, method="trimmed-lp", clusterer=CLARA()).support.item()
        1.0
    """

    sample_size: int = 2000

    def _medoids(self, sample: Points, k: int, metric: "mwb.Metric", power: float, seed: int) -> Any:
        from sklearn_extra import cluster

        @lru_cache(maxsize=40 + 3 * k)
        def costs_from(row: int) -> Floats:
            return np.asarray(_costs(metric, sample[row : row + 1], sample, power)[0])

        # CLARA wants coordinates. Row numbers stand in for them, so that it runs under any metric.
        numbers = np.arange(len(sample), dtype=np.float64)[:, None]
        options = {
            "metric": lambda a, b: costs_from(int(b[0]))[int(a[0])],
            "random_state": np.random.RandomState(seed),
        }
        # Given several parts, version 0.3.0 looks up the best one's medoids in the last, so each runs alone.
        runs = (cluster.CLARA(k, n_sampling_iter=1, **options).fit(numbers) for _ in range(_PARTS))
        return min(runs, key=lambda run: run.inertia_).medoid_indices_


def _costs(metric: "mwb.Metric", medoids: Points, points: Points, power: float) -> Floats:
    """Return a row for each medoid, as scikit-learn-extra reads it. Mass moves from point to medoid."""
    distances = np.ascontiguousarray(np.transpose(metric.pairwise(points, medoids)), dtype=np.float64)
    if isinstance(metric, mwb.metrics.HasGaps) and metric.finite_bound is not None:
        distances = np.minimum(distances, 1e3 * (metric.finite_bound or 1.0))  # It refuses infinities.
    return distances**power


def _sample(weights: Floats, size: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return rows, each as often as its share of ``size``, to within one. Few equal rows are taken once."""
    live = np.flatnonzero(weights)
    if len(live) <= size and np.allclose(weights[live], weights[live[0]], atol=0):
        return live
    totals = np.cumsum(weights[live])
    marks = (np.arange(size) + rng.random()) * totals[-1] / size
    return np.asarray(live[np.searchsorted(totals[:-1], marks, side="right")])


@mwb.hookimpl
def metricwb_clusterers() -> dict[str, Callable[..., _Medoids]]:
    return {"sklearn-extra-kmedoids": KMedoids, "clara": CLARA}
