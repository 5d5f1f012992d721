"""How a result's metric wants its points drawn: on their own axes, by itself, or from their distances."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metricwb import registry
from metricwb.api.building import build_cost
from metricwb.api.placing import metric_of
from metricwb.base.arrays import Floats, Points, joined
from metricwb.errors import InputError, MetricwbWarning, PluginError
from metricwb.metrics.cost import Cost
from metricwb.plots.scene import Scene, are_names, sample_of, scene_of

if TYPE_CHECKING:
    from metricwb.result import Result

# Tuned: a picture asks for the distance from each placed point to each landmark.
_MOST_PLACED, _LANDMARKS = 1500, 60


class View(NamedTuple):
    """What the caller of a plot has said about it."""

    result: "Result"
    metric: Any
    columns: Any
    coordinates: Any

    def drawing(self) -> Any:
        """Return the metric's own ``draw``, if it has one and no coordinates were chosen."""
        return getattr(self._known_metric(), "draw", None)

    def scene(self, *, unit_free: bool = False) -> Scene | None:
        """Place some points and the atoms in the plane, or return None if nothing says where."""
        if (cost := self._distances()) is not None:
            return _from_distances(self.result, cost)
        return scene_of(
            self.result, sample_of(self.result), self.columns, self.coordinates, unit_free=unit_free
        )

    def _known_metric(self) -> Any:
        """Return the metric, though for a loaded result without its options; or None for raw coordinates."""
        if self.columns is None and self.coordinates is None:
            if (given := self._given()) is not None:
                return registry.resolve_metric(given)[0]
            with suppress(PluginError, InputError):
                return registry.create("metric", self.result.metric.partition(":")[0])
        return None

    def _given(self) -> Any:
        return self.result._metric if self.metric is None else self.metric

    def _distances(self) -> Cost | None:
        if self.columns is not None or self.coordinates is not None or _has_axes(self._known_metric()):
            return None
        try:
            cost = build_cost(metric_of(self.result, self._given()), 1.0)
        except InputError as error:
            if not are_names(self.result.support):
                warnings.warn(f"the points are not drawn from their distances: {error}", MetricwbWarning, 4)
            return None
        return cost if cost.compares_points and cost.unreachable is None else None


def _has_axes(metric: Any) -> bool:
    """Tell whether nearness in the raw coordinates is nearness under the metric, or they are a map's."""
    is_norm = getattr(metric, "euclidean", False) or getattr(metric, "p_norm", None) is not None
    return bool(is_norm or hasattr(metric, "column_names"))


def _from_distances(result: "Result", cost: Cost) -> Scene:
    """Place the points by their distances to landmarks, which classical scaling places first.

    See de Silva and Tenenbaum (2004), "Sparse multidimensional scaling using landmark points".
    """
    sample = sample_of(result, _MOST_PLACED)
    atoms, points = cost.check_atoms(result.support), cost.check_points(sample.points)
    heaviest = atoms[np.argsort(-result._filled, kind="stable")[: _LANDMARKS // 2]]
    landmarks = joined([heaviest, points[sample.labels >= 0][: _LANDMARKS - len(heaviest)]])

    def squares(some: Points) -> Floats:
        table = cost.distances(some, landmarks)
        return np.square(table if cost.symmetric else (table + cost.distances(landmarks, some).T) / 2)

    among = squares(landmarks)
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    basis = np.zeros((len(landmarks), 2))
    for axis, (value, vector) in enumerate(zip(values[:-3:-1], vectors.T[:-3:-1], strict=True)):
        if value > 1e-9 * values[-1] > 0:  # Else the landmarks lie on a line, or on one point.
            basis[:, axis] = vector * np.sign(vector[np.abs(vector).argmax()]) / np.sqrt(value)
    placed, placed_atoms = ((means - squares(some)) @ basis / 2 for some in (points, atoms))
    titles = [f"axis {axis} from the {result.metric} distances" for axis in (1, 2)]
    return Scene(sample._replace(points=placed), placed_atoms, titles, is_projection=True)
