"""The barycenter as a scikit-learn estimator."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from metricwb.api import solving as api
from metricwb.api.building import Budget, Limits, MeasureWeights, build_cost
from metricwb.api.mapping import distances_to, nearest_atoms
from metricwb.base.arrays import Floats, Ints, Points, as_points
from metricwb.errors import InputError
from metricwb.geometry.abilities import reads_tables
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.columns import choose_columns, frame_table, key_columns
from metricwb.inputs.fitting import as_in_fit, fitted_to
from metricwb.inputs.frames import group_rows, named_points, quaternion_frame, warn_of_quaternion_order
from metricwb.inputs.labels import by_rows, index_of, is_a
from metricwb.inputs.lookalikes import takes_any_length, varies_in_size
from metricwb.measure import Measure
from metricwb.metrics.columns import column_order
from metricwb.metrics.mixed.columns import as_cells
from metricwb.metrics.tables.table import as_series
from metricwb.result import Result


class RobustBarycenter(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clusters that each take the same share of every group, or nearly so, with outliers left out.

    Each group of rows is one measure of :func:`barycenter`, whose other arguments this class shares.
    Without groups it is trimmed clustering: k-means-- under the default metric and power.

    ``labels_`` is the balanced assignment, in which a row may go to a farther atom, or to none, so
    that the shares keep the ``balance``. :meth:`predict` does the same for new rows if it is given their
    groups. Without them it gives the nearest atom, which keeps no balance.

    ``X`` has one row a point. Under a metric on indices or strings it is one column, or one-dimensional.
    Under a metric on series, new rows may have another length.

    Args:
        n_clusters: The most atoms to find: ``k`` in :func:`barycenter`.
        measure_weights: As in :func:`barycenter`, but ``"size"`` counts a row ``sample_weight`` times.

    Attributes:
        cluster_centers_: The atoms. There are fewer than ``n_clusters`` if some would be empty.
        weights_: Their masses.
        labels_: The atom that takes most of each row, or -1 if most of the row is left out.
        cost_: The cost of the balanced assignment.
        result_: The whole :class:`Result`, with one measure a group, in sorted order.

    See Also:
        :func:`barycenter` for the cost that is minimised; :meth:`Result.rounded` to split no row.

    References:
        Yang and Ding (2024), "Approximate Algorithms for k-Sparse Wasserstein Barycenter with Outliers",
        IJCAI 2024, arXiv:2404.13401.

    Example:
        >>> X = [[0], [1], [10], [99], [1], [2], [11], [-99]]
        >>> model = RobustBarycenter(2, outliers=0.25).fit(X, groups=list("aaaabbbb"))
        >>> sorted(model.cluster_centers_[:, 0].tolist())
        [1.0, 10.5]
        >>> np.flatnonzero(model.labels_ == -1)
        array([3, 7])
    """

    # These defaults serve pickled estimators that lack the attributes.
    sites: Any = None
    keep: Any = None
    weight_limits: Limits = None
    progress: bool = False
    balance: float = 1.0
    capacity: Any = None

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        outliers: Budget = 0.0,
        metric: Any = "euclidean",
        power: float = 2.0,
        measure_weights: MeasureWeights = None,
        clusterer: Any = None,
        method: Any = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
        sites: Any = None,
        keep: Any = None,
        weight_limits: Limits = None,
        progress: bool = False,
        balance: float = 1.0,
        capacity: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.outliers = outliers
        self.metric = metric
        self.power = power
        self.measure_weights = measure_weights
        self.clusterer = clusterer
        self.method = method
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.sites = sites
        self.keep = keep
        self.weight_limits = weight_limits
        self.progress = progress
        self.balance = balance
        self.capacity = capacity

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None) -> Self:
        """Find the atoms and the balanced assignment.

        Args:
            X: The points.
            y: Ignored, as in other clusterers. Groups go by keyword.
            groups: One label a row, or a table whose columns together name the group.
            sample_weight: One weight a row. Each group's weights are scaled to sum to 1.

        Returns:
            The estimator. If ``X`` has a pandas index, the other two are matched to it by theirs.
        """
        k = validation.check_count(self.n_clusters, "n_clusters")
        distances = fitted_to(build_cost(self.metric, 1.0), X)
        points = self._points(X, distances, reset=True)
        rows = _rows_by_group(groups, X, len(points))
        columns = tuple(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        result = api.barycenter(
            _measures(points, rows, sample_weight, X),
            k,
            clusterer=self.clusterer,
            method=self.method,
            random_state=self.random_state,
            sites=self._atoms("sites", columns, distances),
            keep=self._atoms("keep", columns, distances),
            capacity=self.capacity,
            **self._shared(distances),
        )
        self.cluster_centers_ = result.support.copy()
        if columns and (order := self._column_order(distances)):
            columns = tuple(columns[at] for at in order)
            self.cluster_centers_ = result.support[:, np.argsort(order)]
        source_rows = tuple(rows.values())
        self.result_ = replace(
            result,
            columns=columns,
            source_rows=source_rows,
            source_index=index_of(X),
            _registered_metric=self.metric if isinstance(self.metric, str) else None,
        )
        self.weights_ = result.weights.copy()
        self.cost_ = result.cost
        self.labels_ = _labels(result, rows)
        self._n_features_out = len(result.support)
        return self

    def fit_predict(self, X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None) -> Ints:
        """Fit, and return ``labels_``: the balanced assignment."""
        return self.fit(X, groups=groups, sample_weight=sample_weight).labels_

    def predict(self, X: Any, *, groups: Any = None, sample_weight: Any = None) -> Ints:
        """Return the atom of each row, or -1 for none.

        With ``groups`` the rows are placed as by :meth:`Result.assign`, which keeps the balance, the budget
        and the capacity. Without, each row gets its nearest atom, if a disconnected space has one in reach.
        """
        if groups is None:
            return nearest_atoms(self._to_atoms(X))
        check_is_fitted(self)
        distances = self._distances()
        points = self._points(X, distances, reset=False)
        rows = _rows_by_group(groups, X, len(points))
        shared = self._shared(distances)
        options = {name: shared[name] for name in ("metric", "n_jobs", "progress")}
        weighting = shared["measure_weights"]
        placed = self.result_.assign(
            _measures(points, rows, sample_weight, X),
            measure_weights=weighting if isinstance(weighting, str) else None,
            **options,
        )
        return _labels(placed, rows)

    def transform(self, X: Any) -> Floats:
        """Return the distance from each row to each atom."""
        return self._to_atoms(X)

    def score(self, X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None) -> float:
        """Return minus the cost of these rows on the fitted atoms, whose weights are solved afresh.

        The score rises with ``n_clusters`` and ``outliers``, so it cannot choose them: see :func:`sweep`.
        """
        check_is_fitted(self)
        distances = self._distances()
        points = self._points(X, distances, reset=False)
        measures = _measures(points, _rows_by_group(groups, X, len(points)), sample_weight, X)
        return -api.fixed_support(
            measures,
            self._for_metric(self.cluster_centers_, distances),
            capacity=self.result_.capacity,
            **self._shared(distances),
        ).cost

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _distances(self) -> Cost:
        distances = build_cost(self.metric, 1.0)
        return Cost(as_in_fit(distances.metric, self.result_._fitted_columns), 1.0, distances.name)

    def _shared(self, distances: Cost) -> dict[str, Any]:
        shared = {
            name: getattr(self, name) for name in ("outliers", "metric", "power", "weight_limits", "balance")
        }
        if reads_tables(distances.metric):  # It has seen the columns of X, with their names and types.
            shared["metric"] = distances.metric
        # A weighted row counts as that many rows, so the size of a group is the total of its weights.
        is_size = isinstance(self.measure_weights, str) and self.measure_weights == "size"
        return shared | {
            "measure_weights": "mass" if is_size else self.measure_weights,
            "n_jobs": self.n_jobs,
            "progress": self.progress,
        }

    def _points(self, X: Any, distances: Cost, *, reset: bool) -> Points:
        """Return checked points, with their columns in the metric's order."""
        validation.unmasked(X, "X")
        if is_a(X, "polars", "DataFrame"):  # Not every scikit-learn sees the names of its columns.
            X = pd.DataFrame({name: as_series(X[name]) for name in X.columns})
        X = validation.dense(X, "X")
        if not reset and hasattr(self, "feature_names_in_"):
            X = quaternion_frame(X, list(self.feature_names_in_), "X")
        elif not reset and isinstance(X, pd.DataFrame):
            warn_of_quaternion_order(list(X.columns), "X", distances.metric)
        is_table = reads_tables(distances.metric)
        if is_table and isinstance(X, pd.DataFrame):
            X = X[choose_columns(frame_table(X, "X"), None, (), distances.metric)]
        if distances.geometry.norm == 2:
            points = validate_data(self, X, reset=reset, dtype=[np.float64, np.float32])
        else:  # Only the metric knows what its points look like.
            points = distances.as_points(X if reset else validation.shaped_like(X, self.cluster_centers_))
            if is_table and not isinstance(X, pd.DataFrame):
                X = points = as_cells(points)
            if reset or not self._has_own_width(X, points, distances):
                validate_data(
                    self, points[:, None] if points.ndim == 1 else X, reset=reset, skip_check_array=True
                )
            if points.shape[1:] == (1,) and (points.dtype.kind == "O" or not takes_any_length(distances)):
                points = points[:, 0]
        points = validation.check_points(self._for_metric(points, distances), distances, "X")
        if not reset and distances.compares_points:
            validation.check_comparable(points, "X", self.result_.support, "the fit", distances)
        return points

    def _has_own_width(self, X: Any, points: Points, distances: Cost) -> bool:
        """Tell whether new points differ in width from the fit's, and only the metric can judge that."""
        if (points.shape[1] if points.ndim > 1 else 1) == self.n_features_in_:
            return False
        if reads_tables(distances.metric):
            return not isinstance(X, pd.DataFrame)
        return varies_in_size(distances, points, self.cluster_centers_)

    def _column_order(self, distances: Cost) -> list[int] | None:
        return column_order(distances.metric, getattr(self, "feature_names_in_", ()))

    def _for_metric(self, points: Any, distances: Cost) -> Any:
        """Put the columns of points, which are in the order of X, in the order that the metric asks for."""
        order = self._column_order(distances)
        return (
            points if order is None or np.shape(points)[1:] != (len(order),) else as_points(points)[:, order]
        )

    def _atoms(self, name: str, columns: tuple[Hashable, ...] | None, distances: Cost) -> Any:
        given = named_points(getattr(self, name), columns, name, distances.metric)
        if (
            distances.geometry.norm != 2
            and self.n_features_in_ == 1
            and getattr(given, "shape", ())[1:] == (1,)
        ):
            given = as_points(given)[:, 0]
        return self._for_metric(given, distances)

    def _to_atoms(self, X: Any) -> Floats:
        check_is_fitted(self)
        distances = self._distances()
        points = self._points(X, distances, reset=False)
        return distances_to(self._for_metric(self.cluster_centers_, distances), points, distances)


def _labels(result: Result, rows: dict[Hashable, Ints]) -> Ints:
    """Return a result's labels in the order of the rows."""
    labels = np.empty(sum(map(len, rows.values())), dtype=np.int64)
    labels[np.concatenate(list(rows.values()))] = np.concatenate(result.labels)
    return labels


def _rows_by_group(groups: Any, X: Any, count: int) -> dict[Hashable, Ints]:
    if groups is None:
        return {0: np.arange(count)}
    groups = by_rows(validation.unmasked(groups, "groups"), X, "groups")
    if isinstance(groups, str) or not hasattr(groups, "__len__") or len(groups) != count:
        found = f"has {len(groups)} labels" if np.ndim(groups) else f"is {groups!r}"
        raise InputError(f"X has {count} rows but groups {found}; give one label a row")
    keys = key_columns(groups)
    missing = np.flatnonzero(np.any([key.isna().to_numpy() for key in keys], axis=0))
    if len(missing):
        raise InputError(f"groups has no label for row {missing[0]}; drop such rows, or give them a label")
    return group_rows(keys)


def _measures(
    points: Points, rows: dict[Hashable, Ints], sample_weight: Any, X: Any
) -> dict[Hashable, Measure]:
    if sample_weight is None:
        return {name: Measure(points[at]) for name, at in rows.items()}
    given = by_rows(sample_weight, X, "sample_weight")
    weights = validation.check_weights(given, len(points), "sample_weight: X")
    for name, at in rows.items():
        if not weights[at].any():
            where = f" in group {name!r}" if len(rows) > 1 else ""
            raise InputError(f"every sample_weight{where} is zero; at least one must be positive")
    return {name: Measure(points[at], weights[at]) for name, at in rows.items()}
