"""The metric of an earlier result, with the column ranges or the scaling that its fit had."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from metricwb import registry
from metricwb.api.building import build_cost
from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import cuts
from metricwb.errors import InputError, MetricwbWarning, PluginError
from metricwb.geometry.cost import Cost
from metricwb.geometry.norms import check_coordinates
from metricwb.inputs import validation
from metricwb.inputs.fitting import as_in_fit
from metricwb.result import Result

#: A limit of correctness: the same costs, from float32 points or summed in another order, agree this well.
_COST_ROUNDING = 1e-6


def metric_of(result: Result, given: Any) -> Any:
    """Return the metric, in the units of the result's points. Without one, rebuild it from its name."""
    if given is not None:
        return _as_fitted(given, result)
    remedy = "pass the metric that made the result as metric=..."
    try:
        registry.resolve_metric(result.metric)
    except (PluginError, InputError, TypeError):
        raise InputError(f"the metric {result.metric!r} cannot be rebuilt from its name; {remedy}") from None
    metric = _as_fitted(result.metric, result)
    if result._registered_metric == result.metric:
        return metric
    # An object or a function may share its name with a registered metric, and yet differ from it.
    if not result.measure_costs.any():
        message = (
            f"a result of cost 0 cannot confirm that its metric is the plain {result.metric!r}; {remedy}"
        )
        warnings.warn(message, MetricwbWarning, stacklevel=4)
    elif not _gives_the_recorded_cost(result, build_cost(metric, result.power)):
        raise InputError(
            f"the plain metric {result.metric!r} does not give this result's costs: its metric had options, "
            f"or its points were scaled by a means that it does not record; {remedy}"
        )
    return metric


def _gives_the_recorded_cost(result: Result, cost: Cost) -> bool:
    """Price the plan of the smallest measure that has a cost."""
    j = min(np.flatnonzero(result.measure_costs).tolist(), key=lambda j: len(result.measures[j]))
    plan: Any = result.plans[j]
    plan = (plan.compute() if hasattr(plan, "compute") else plan).tocsr()
    try:
        support = validation.check_atoms(result.support, cost, "the support")
        points = validation.check_points(result.measures[j].points, cost, "the points")
        paid = sum(
            plan[low:high].multiply(cost(support, points[low:high]).T).sum()
            for low, high in cuts(len(points))
        )
    except (InputError, PluginError):
        return False
    return bool(np.isclose(paid, result.measure_costs[j], rtol=_COST_ROUNDING, atol=0))


def _as_fitted(metric: Any, result: Result) -> Any:
    """Give a metric the ranges or the scaling of the result's fit."""
    if result._fitted_columns is not None:
        return as_in_fit(registry.resolve_metric(metric)[0], result._fitted_columns)
    return metric if result.scaling is None else Standardised(build_cost(metric, 1.0), *result.scaling)


@dataclass(frozen=True, eq=False)
class Standardised:
    """A metric between ``(x - mean) / scale``, for points in their original units."""

    distances: Cost
    mean: Floats
    scale: Floats

    @property
    def name(self) -> str:
        return self.distances.name

    @property
    def _inner_metrics(self) -> list[Any]:
        return [self.distances.metric]

    def check_points(self, points: Points) -> Points:
        points = check_coordinates(points)
        if points.shape[1] != len(self.mean):
            raise InputError(f"the points have {points.shape[1]} coordinates, not {len(self.mean)}")
        return points

    def pairwise(self, x: Points, y: Points) -> Floats:
        return self.distances(self.scaled(y), self.scaled(x)).T

    def scaled(self, points: Points) -> Points:
        """Return points as the inner metric takes them."""
        return self.distances.check_points((points - self.mean) / self.scale)

    def unscaled(self, points: Points) -> Points:
        """Return points of the inner metric in the original units."""
        return np.asarray(points * self.scale + self.mean)
