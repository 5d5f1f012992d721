"""The caller's sites, as a clusterer gets to see them."""

from typing import Any

from metricwb.base.arrays import Floats, Points


class OnSites:
    """A metric that offers the caller's sites as its own, and has no centre."""

    def __init__(self, metric: Any, sites: Points) -> None:
        self._metric, self._sites = metric, sites

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "centre":
            raise AttributeError(name)
        return getattr(self._metric, name)

    @property
    def euclidean(self) -> bool:
        return bool(getattr(self._metric, "euclidean", False))

    @property
    def finite_bound(self) -> float | None:
        return getattr(self._metric, "finite_bound", None)

    def sites(self) -> Points:
        return self._sites

    def pairwise(self, x: Points, y: Points) -> Floats:
        distances: Floats = self._metric.pairwise(x, y)
        return distances
