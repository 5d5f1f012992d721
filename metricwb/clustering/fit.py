"""Run any clusterer on one measure, and complete its centres to a clustering. All methods call it this way.

The clusterer gets only the points that have weight, with weights that sum to 1. Its centres are checked, and
moved to sites if atoms must lie on sites. The rest is computed here, so it does not rest on the clusterer::

    label[i] = argmin_s cost(centre s, point i)        cost = sum_i x[i] * cost(centre label[i], point i)

where the inliers ``x`` are the weights less the costliest mass ``outliers``.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, as_objects, as_points, frozen, has_gaps, positions
from metricwb.clustering.assignment import ClusteringTask, Nearest, members_of
from metricwb.clustering.centroids import default_clusterer, medoid
from metricwb.clustering.protocol import Clusterer
from metricwb.errors import InputError, PluginError
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure


@dataclass(frozen=True, eq=False)
class Clustering:
    """A clustering of one measure, scaled to mass 1.

    Attributes:
        centres: Each is the nearest centre of some point that has weight.
        masses: The mass that each centre serves. They sum to ``1 - outliers``.
        cost: The sum of that mass times ``distance**power``.
        labels: The nearest centre of every row, also of outliers and of rows without weight.
    """

    centres: Points
    masses: Floats
    cost: float
    labels: Ints


def fit(
    clusterer: Clusterer | None,
    measure: Measure,
    k: int,
    cost: Cost,
    outliers: float,
    rng: np.random.Generator,
) -> Clustering:
    """Cluster a measure whose points are checked. Its weights may have any total, and may include zeros."""
    if clusterer is None:
        clusterer = default_clusterer(cost.metric_with_sites(), cost.power)
    name = _name_of(clusterer)
    uses_sites = getattr(clusterer, "uses_sites", False)
    if not (uses_sites or cost.compares_points):
        raise InputError(
            f"clusterer {name!r} compares points with each other, but {cost.name!r} has costs only from "
            "clients to sites; use the default clusterer, or 'kmedoids'"
        )
    metric = cost.metric_with_sites() if uses_sites else cost.counted_metric
    given = (
        np.ones(len(measure)) if measure.weights is None else np.asarray(measure.weights, dtype=np.float64)
    )
    has_weight = given > 0
    points = frozen(measure.points if has_weight.all() else measure.points[has_weight])
    weights = frozen(given[has_weight] / given.sum())
    returned = clusterer.cluster(
        points, weights, min(k, len(points)), metric=metric, power=cost.power, outliers=outliers, rng=rng
    )
    centres = _checked(returned, points, cost, name)
    task = ClusteringTask(points, weights, cost, outliers)
    if cost.has_sites:
        centres = _moved_to_sites(centres, task, rng)
    found = Nearest.among(centres, points, cost)
    used, nearest = np.unique(found.labels, return_inverse=True)
    labels = np.empty(len(has_weight), dtype=np.int64)
    labels[has_weight] = nearest
    labels[~has_weight] = Nearest.among(centres[used], measure.points[~has_weight], cost).labels
    inliers = task.inliers(found.costs)
    masses = np.bincount(nearest, inliers).astype(np.float64, copy=False)
    return Clustering(centres[used], masses, float(np.sum(inliers * found.costs)), labels)


def declared_factor(clusterer: Clusterer | None, k: int, cost: Cost, outliers: float) -> float | None:
    """Return the approximation ratio that a clusterer declares for such a call of :func:`fit`, or None."""
    declare = getattr(clusterer, "factor", None)
    if not callable(declare) or (cost.has_sites and not getattr(clusterer, "uses_sites", False)):
        return None  # Moving centres to sites may raise their cost.
    factor = declare(k, metric=cost.metric_with_sites(), power=cost.power, outliers=outliers)
    if factor is None:
        return None
    if isinstance(factor, bool) or not isinstance(factor, Real) or not 0 < float(factor) < np.inf:
        raise PluginError(
            f"clusterer {_name_of(clusterer)!r} declares the factor {factor!r}; it must be a positive "
            "number, or None"
        )
    return float(factor)


def _name_of(clusterer: Clusterer | None) -> str:
    return str(getattr(clusterer, "name", type(clusterer).__name__))


def _moved_to_sites(centres: Points, task: ClusteringTask, rng: np.random.Generator) -> Points:
    """Replace each centre that is no site by a good site for its cluster, or drop it if it has no inliers."""
    sites = task.cost.sites()
    places = positions(centres, sites)
    if places.min() >= 0:
        return sites[places]
    found = Nearest.among(centres, task.points, task.cost)
    inliers = task.inliers(found.costs)
    moved = []
    for place, members in zip(places, members_of(found.labels, inliers, len(centres)), strict=True):
        if place >= 0:
            moved.append(sites[[place]])
        elif len(members):
            moved.append(medoid(task.part(members, inliers), rng))
    return np.concatenate(moved)


def _checked(returned: Any, points: Points, cost: Cost, name: str) -> Points:
    """Return what a clusterer returned as atoms, or raise a PluginError that says what is wrong with it."""
    of_objects = points.dtype.kind == "O" and points.ndim == 1 and isinstance(returned, list | tuple)
    centres = as_objects(returned) if of_objects else as_points(returned)
    if centres.ndim == 0 or len(centres) == 0:
        raise PluginError(f"clusterer {name!r} returned {returned!r}; it must return at least one centre")
    mixes_text_and_numbers = {centres.dtype.kind, points.dtype.kind} in ({"U", "i"}, {"U", "f"})
    are_objects = centres.dtype.kind == "O" and centres.ndim == 1  # As the metric's own centres may be.
    if (
        cost.compares_points
        and not are_objects
        and (centres.shape[1:] != points.shape[1:] or mixes_text_and_numbers)
    ):
        raise PluginError(
            f"clusterer {name!r} returned {centres.dtype} of shape {centres.shape} for points that are "
            f"{points.dtype} of shape {points.shape}; it must return the centres themselves, not labels"
        )
    if centres.dtype.kind == "f" and not np.isfinite(centres).all() and not has_gaps(points):
        raise PluginError(f"clusterer {name!r} returned a centre that is NaN or infinite")
    try:
        return cost.check_atoms(centres)
    except (ValueError, TypeError) as error:
        raise PluginError(f"clusterer {name!r} returned centres that the metric refuses: {error}") from error
