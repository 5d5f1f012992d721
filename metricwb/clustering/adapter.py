"""An adapter that makes any scikit-learn clusterer a ``Clusterer``, with weights, outliers and centres.

1. Outliers: the default clusterer finds the inliers, and the estimator is fitted on those alone.
2. Weights: they are passed as ``sample_weight``. If the estimator takes none, or there are too many points,
   systematic resampling draws row i about ``count * weights[i]`` times.
3. Input: the coordinates if there are any, and otherwise a table of distances, as ``metric="precomputed"``.
4. Centres: the estimator's own medoids or means if they suit the cost. Otherwise the centre, or a medoid, of
   the points of each label.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.clustering.assignment import ClusteringTask, Nearest, members_of
from metricwb.clustering.centroids import default_clusterer, medoid
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.metrics.protocols import Metric

_TABLE_ROWS = 2000  # Tuned: the most rows of a table of distances.
_LEAST_DRAWS = 1000  # Tuned: the fewest repeated rows that stand for unequal weights.


@dataclass(frozen=True)
class SklearnClusterer:
    """Fits a copy of the estimator, so that the caller's own is left as it is."""

    estimator: Any
    # On coordinates an estimator forms its clusters by its own distance.
    ignores_metric: ClassVar[bool] = True
    ignores_power: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    @property
    def oversample(self) -> float:
        """How many times k centres it may return: any number, if it cannot be told k."""
        return 1.0 if _count_option(self.estimator) else np.inf

    def cluster(
        self,
        points: Points,
        weights: Floats,
        k: int,
        *,
        metric: Metric,
        power: float,
        outliers: float,
        rng: np.random.Generator,
    ) -> Points:
        task = ClusteringTask(points, weights, Cost(metric, power), outliers)
        if outliers:  # An estimator would put centres on far points, which would then not be left out.
            guide = default_clusterer(metric, power).cluster(
                points, weights, k, metric=metric, power=power, outliers=outliers, rng=rng
            )
            weights = task.inliers(Nearest.among(guide, points, task.cost).costs)
            points, weights = points[weights > 0], weights[weights > 0]
        model, on_table = self._copy(points, task.cost, rng)
        rows, counts = _training_rows(weights, _takes_weights(model), _TABLE_ROWS if on_table else None, rng)
        sample = points[rows]
        inputs = Cost(metric, 1.0)(sample, sample) if on_table else sample.reshape(len(sample), -1)
        distinct = np.unique(inputs, axis=0, return_index=True)[1]
        if len(distinct) <= k:
            return sample[np.sort(distinct)]
        labels = self._labels(model, inputs, counts, k)
        if (chosen := getattr(model, "medoid_indices_", None)) is not None:
            return np.asarray(sample[chosen])
        own = getattr(model, "cluster_centers_", None)
        if task.cost.has_means and not on_table and own is not None:
            return np.asarray(own)
        return _centres(ClusteringTask(sample, counts, task.cost, 0.0), labels, rng)

    def _copy(self, points: Points, cost: Cost, rng: np.random.Generator) -> tuple[Any, bool]:
        """Return a seeded copy, and whether it is to be fitted on a table of distances."""
        from sklearn.base import clone

        model = clone(self.estimator)
        options = model.get_params()
        for name, value in options.items():
            if name.endswith("random_state") and value is None:
                model.set_params(**{name: int(rng.integers(2**31))})
        coordinates = points.dtype.kind in "biuf" and not cost.has_sites
        if coordinates and options.get("metric") != "precomputed":
            return model, False
        if "metric" not in options:
            raise InputError(
                f"clusterer {self.name} needs coordinates, but the points of metric {cost.name!r} are not; "
                "use 'kmedoids', or an estimator that takes metric='precomputed'"
            )
        return model.set_params(metric="precomputed"), True

    def _labels(self, model: Any, inputs: Floats, counts: Floats, k: int) -> Ints:
        if option := _count_option(model):
            model.set_params(**{option: k})
        try:
            labels = model.fit_predict(inputs, **({"sample_weight": counts} if _takes_weights(model) else {}))
        except ValueError as error:
            raise InputError(f"clusterer {self.name} failed on {len(inputs)} points: {error}") from error
        if np.max(labels) < 0:
            raise InputError(f"clusterer {self.name} called every point noise; loosen its parameters")
        return np.asarray(labels, dtype=np.int64)


def _count_option(model: Any) -> str | None:
    """Return the parameter that sets the number of clusters, if the estimator has one in use."""
    step, last = model.steps[-1] if hasattr(model, "steps") else ("", model)
    name = next((name for name in ("n_clusters", "n_components") if name in last.get_params()), None)
    if name is None or getattr(last, name) is None:
        return None
    return f"{step}__{name}" if step else name


def _takes_weights(model: Any) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    return bool(has_fit_parameter(model, "sample_weight"))


def _training_rows(
    weights: Floats, takes_weights: bool, most: int | None, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Return rows and their weights, which average 1. Where weights cannot be passed, rows are repeated."""
    fits = most is None or len(weights) <= most
    # Trimming leaves one point out in part, so up to 1% of the weights may be lower and still count as equal.
    are_equal = np.count_nonzero(weights < weights.max() * (1 - 1e-9)) <= len(weights) // 100
    if fits and (takes_weights or are_equal):
        return np.arange(len(weights)), weights / weights.mean()
    count = min(max(len(weights), _LEAST_DRAWS), most or len(weights) + _LEAST_DRAWS)
    totals = np.cumsum(weights)
    positions = (np.arange(count) + rng.random()) * totals[-1] / count
    return np.searchsorted(totals[:-1], positions, side="right"), np.ones(count)


def _centres(task: ClusteringTask, labels: Ints, rng: np.random.Generator) -> Points:
    centres = []
    for members in filter(len, members_of(labels, task.weights, int(labels.max()) + 1)):
        part = task.part(members, task.weights)
        free = task.cost.has_centre
        centres.append(task.cost.geometry.centre(part.points, part.weights) if free else medoid(part, rng))
    return joined(centres)
