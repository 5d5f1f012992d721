"""The Wasserstein distance as a metric for metricwb. Its points are whole measures.

With the inner metric d and the inner power p, the distance between two measures is::

    W(P, Q) = (min over plans x of  sum_{i,a} x[i, a] * d(P[i], Q[a])**p) ** (1 / p)

The centre of weighted measures at the power p is their Wasserstein barycenter, so an outer barycenter with k
atoms is the clustering of distributions (Ye, Wu, Wang and Li, 2017). With k = 1 and outliers it is the
trimmed barycenter (Álvarez-Esteban, del Barrio, Cuesta-Albertos and Matrán, 2018).

At another outer power q the centre is found by iteratively reweighted barycenters, as in Weiszfeld's method:
each round gives measure j the weight ``weights[j] * W(P_j, centre)**(q - p)``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

from .drawing import draw_measures
from .points import Distribution, checked, object_array

__all__ = ["Wasserstein"]

Floats = NDArray[np.float64]

_EFFORT = 0.1  # Tuned: that of one inner barycenter. The outer search asks again when a cluster changes.
_REWEIGHTINGS = 8  # Tuned: the most rounds at another power.
_LEAST_GAIN = 1e-3  # Tuned: a round that lowers the cost by a smaller share is the last.
_NEAREST = 1e-3  # Tuned: in the reweighting no distance counts as less than this share of their mean.


@dataclass(frozen=True, kw_only=True)
class Wasserstein:
    """The cost of optimal transport between two measures, rooted.

    A point is a :class:`metricwb.Measure`, or an array of inner points with equal weights, which rows of NaN
    may pad. An atom is a ``Measure`` whose weights sum to 1.

    Args:
        atoms: The most inner points of a centre. The default is the median size of the measures it serves.
        metric: The inner metric, in any form that :func:`metricwb.barycenter` takes.
        power: The inner power.
        outliers: The share of each measure that its transport to an atom leaves out, or a pair of budgets.
            The distance is then no true metric, so no theorem is claimed for it.

    Example:
        >>> Wasserstein().pairwise([[0, 10]], [mwb.Measure([3, 13], [1, 1])]).item()
        3.0
    """

    atoms: int | None = None
    metric: Any = "euclidean"
    power: float = 2.0
    outliers: float | tuple[float, float] = 0.0
    name = "wasserstein"
    point_kind = "measure"
    expensive = True
    atoms_are_centres = True

    def __post_init__(self) -> None:
        atoms = self.atoms
        if atoms is not None and (isinstance(atoms, bool) or not isinstance(atoms, Integral) or atoms < 1):
            raise ValueError(f"atoms is {atoms!r}; give a whole number of at least 1, or None")
        mwb.transport([0], [0], outliers=self.outliers, power=self.power)  # It checks the two options.
        mwb.get_metric(self.metric)

    @cached_property
    def _inner(self) -> Any:
        return mwb.get_metric(self.metric)

    @property
    def symmetric(self) -> bool | None:
        """Whether both directions cost the same. None leaves it to metricwb to test a sample."""
        left_out, spare = self.outliers if isinstance(self.outliers, tuple | list) else (self.outliers, 0.0)
        return self._inner_declares("symmetric") if left_out == spare else False

    @property
    def is_metric(self) -> bool | None:
        """Whether the triangle inequality holds: as for the inner metric, if no mass is left out."""
        return False if np.any(self.outliers) else self._inner_declares("is_metric")

    def _inner_declares(self, axiom: str) -> bool | None:
        is_norm = getattr(self._inner, "euclidean", False) or getattr(self._inner, "p_norm", None) is not None
        return getattr(self._inner, axiom, True if is_norm else None)

    def check_points(self, points: Any) -> NDArray[Any]:
        """Return each point as a measure of mass 1 that the inner metric accepts."""
        return checked(points, self._inner)

    def sample_points(self, count: int, rng: np.random.Generator) -> NDArray[Any]:
        """Return small measures, for ``metricwb verify``: of the inner metric's samples, or in the plane."""
        inner = self._inner
        if hasattr(inner, "sample_points"):
            places = inner.sample_points(count, rng)
        else:
            places = inner.sites() if hasattr(inner, "sites") else rng.normal(size=(count, 2))
        places = np.asarray(places)
        sizes = rng.integers(1, 5, count)
        drawn = [mwb.Measure(places[rng.integers(len(places), size=n)], rng.uniform(1, 3, n)) for n in sizes]
        return object_array(drawn)

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance from each measure in ``x`` to each in ``y``."""
        sources, sinks = self.check_points(x), self.check_points(y)
        distances = np.zeros((len(sources), len(sinks)))
        for (i, j), _ in np.ndenumerate(distances):
            if sources[i] is not sinks[j]:
                distances[i, j] = mwb.transport(sources[i], sinks[j], **self._options).distance
        return distances

    def centre(self, points: Any, weights: Floats, power: float, start: Any = None) -> mwb.Measure:
        """Return a measure of at most ``atoms`` points with a low ``sum(weights * distance**power)``."""
        measures = self.check_points(points).tolist()
        count = self.atoms or int(np.ceil(np.median([len(measure) for measure in measures])))
        first = None if start is None else self.check_points([start])[0].points
        best = self._barycenter(measures, count, weights, first)
        for _ in range(_REWEIGHTINGS if power != self.power else 0):
            distances = _distances(best)
            cost = weights @ distances**power
            if cost == 0:
                break
            floored = np.maximum(distances / np.average(distances, weights=weights), _NEAREST)
            reweighted = weights * floored ** (power - self.power)
            if power > self.power:  # The full step overshoots here, so go half of the way.
                reweighted = np.sqrt(reweighted * best.measure_weights)
            found = self._barycenter(measures, count, reweighted, best.support)
            new_cost = weights @ _distances(found) ** power
            if new_cost < cost:
                best = found
            if new_cost > cost * (1 - _LEAST_GAIN):
                break
        return Distribution.of(best.support, best.weights)

    def draw(self, ax: Any, points: Any, **style: Any) -> None:
        """Draw measures on a line as their distribution functions, and others as discs by weight."""
        draw_measures(ax, self.check_points(points), style)

    @property
    def _options(self) -> dict[str, Any]:
        return {"metric": self._inner, "power": self.power, "outliers": self.outliers}

    def _barycenter(self, measures: list[Distribution], k: int, weights: Floats, start: Any) -> mwb.Result:
        method = mwb.methods.Auto(effort=_EFFORT, start=start)
        shares = np.asarray(weights).tolist()
        return mwb.barycenter(measures, k, measure_weights=shares, method=method, n_jobs=1, **self._options)


def _distances(result: mwb.Result) -> Floats:
    return np.asarray(result.measure_costs ** (1 / result.power))


@mwb.hookimpl
def metricwb_metrics() -> dict[str, Callable[..., Wasserstein]]:
    return {"wasserstein": Wasserstein}
