"""``Result.nearest`` and ``Result.transform``: send single points to atoms, and move them there.

The potentials ``g`` of a result extend each measure's plan to any point x, as in semi-discrete transport::

    target(x) = argmin over s of  distance(x, atom s)**power - g[measure, s]

The outlier target takes part, at the distance 0. The sets of points with one target are Laguerre cells.
"""

from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from metricwb.api.building import build_cost
from metricwb.api.fitted_metric import Standardised, metric_of
from metricwb.base.arrays import Floats, Ints, Points, as_objects, joined, positions
from metricwb.base.blocks import cuts
from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.geometry.displacement import can_displace, displaced
from metricwb.inputs import validation
from metricwb.inputs.columns import is_one_frame
from metricwb.inputs.frames import named_points, rotations_in
from metricwb.lp.nearest import two_nearest
from metricwb.result import Result
from metricwb.result.moved_frames import frame_with_points

#: Tuned: two reduced costs count as tied within this share of the potentials' range. The potentials of an
#: interior-point method are optimal only to about this precision.
_TIE = 1e-6


class _Query(NamedTuple):
    """Points and a result's atoms, both checked, with the cost between them."""

    cost: Cost
    support: Points
    points: Points
    unchecked: Any


def nearest(result: Result, points: Any, metric: Any, measure: Hashable | None) -> Ints:
    """Return the nearest atom of each point, or its target under the potentials of a measure."""
    if measure is not None:
        j = position_of(measure, result)
        return _targets(result, j, _query(result, points, metric_of(result, metric), result.power))
    cost, support, checked, _ = _query(result, points, metric_of(result, metric), 1.0)
    return np.concatenate(
        [nearest_atoms(distances_to(support, checked[low:high], cost)) for low, high in cuts(len(checked))]
    )


def transform(
    result: Result, points: Any, measure: Hashable | None, amount: float, residuals: bool, metric: Any
) -> Any:
    """Return the points, in the form that they came in, after each has moved towards its target."""
    _check_options(amount, residuals)
    j = position_of(measure, result)
    query = _query(result, points, metric_of(result, metric), result.power)
    targets = _targets(result, j, query)
    rows = np.flatnonzero(targets >= 0) if amount > 0 else np.empty(0, np.int64)
    if amount == 1 and not residuals:
        moved = query.support[targets[rows]]
    else:
        rows, moved = _displaced_rows(result, j, query, rows, targets, float(amount), residuals)
    if is_one_frame(table := _as_rows(points, query.support)):
        return frame_with_points(table, result.columns, rows, moved)
    return _array_with_points(points, query, rows, moved)


def position_of(measure: Hashable | None, result: Result) -> int:
    """Return the position of a fitted measure. A name comes before a position; None is the only measure."""
    count = len(result.names)
    if measure is None and count == 1:
        return 0
    if isinstance(measure, Hashable) and measure in result.names:
        return result.names.index(measure)
    if isinstance(measure, Integral) and not isinstance(measure, bool) and -count <= int(measure) < count:
        return int(measure) % count
    raise InputError(
        f"measure is {measure!r}, but each fitted measure has a map of its own; give one of the names "
        f"{listed(map(repr, result.names), 12)}, or a position from 0 to {count - 1}. For a measure that was "
        "not fitted, call assign first, and use its result"
    )


def _check_options(amount: Any, residuals: Any) -> None:
    if isinstance(amount, bool) or not isinstance(amount, Real):
        raise TypeError(f"amount is {amount!r}; give a number from 0 to 1")
    if not 0 <= float(amount) <= 1:
        raise InputError(f"amount is {amount!r}; it is the share of the way, so give a number from 0 to 1")
    if not isinstance(residuals, bool | np.bool_):
        raise TypeError(f"residuals is {residuals!r}; give True or False")


def _query(result: Result, points: Any, metric: Any, power: float) -> _Query:
    cost = build_cost(metric, power)
    support = validation.check_atoms(result.support, cost, "the result's support")
    named = named_points(_as_rows(points, support), result.columns, "points", cost.metric)
    unchecked = validation.shaped_like(named, support)
    checked = validation.check_points(unchecked, cost, "points")
    if cost.compares_points:
        validation.check_comparable(checked, "points", support, "the result's support", cost)
    return _Query(cost, support, checked, unchecked)


def _targets(result: Result, j: int, query: _Query) -> Ints:
    """Return each point's target under the potentials of measure j, with -1 for the outlier target."""
    atoms = len(query.support)
    of_atoms, of_outliers = result.potentials[j, :atoms], result.potentials[j, atoms]
    used = result.potentials[j, np.append(result.shares[j] > 0, result.outliers[0] > 0)]
    tolerance = _TIE * (np.ptp(used) + result.measure_costs[j])
    targets = np.empty(len(query.points), np.int64)
    is_tied = np.empty(len(query.points), bool)
    for low, high in cuts(len(query.points)):
        costs = query.cost(query.support, query.points[low:high])
        if query.cost.unreachable is not None:
            costs[costs == query.cost.unreachable] = np.inf
        least, second, atom = two_nearest(costs, of_atoms[None])
        targets[low:high] = np.where(least <= -of_outliers, atom, -1)
        # The second least reduced cost, among the atoms and the outlier target.
        rival = np.minimum(second, np.maximum(least, -of_outliers))
        is_tied[low:high] = rival - tolerance <= np.minimum(least, -of_outliers)
    _break_ties_by_plan(result, j, query, np.flatnonzero(is_tied), targets)
    return targets


def _break_ties_by_plan(result: Result, j: int, query: _Query, tied: Ints, targets: Ints) -> None:
    """Give each tied point that was fitted its label.

    At a vertex of the dual about k points of a measure are tied, so with many atoms most are, although the
    plan sends each to one atom.
    """
    fitted = result.measures[j].points
    if len(tied) and isinstance(fitted, np.ndarray):
        places = positions(query.points[tied], fitted)
        targets[tied[places >= 0]] = result.labels[j][places[places >= 0]]


def _displaced_rows(
    result: Result, j: int, query: _Query, rows: Ints, targets: Ints, amount: float, residuals: bool
) -> tuple[Ints, Points]:
    """Return those of the rows that move, in the order of their targets, and their new places."""
    scaling = query.cost.metric if isinstance(query.cost.metric, Standardised) else None
    cost = query.cost if scaling is None else build_cost(scaling.distances.metric, result.power)
    if not can_displace(cost.geometry):
        raise InputError(
            f"metric {cost.name!r} has no points between a point and its atom, as it lacks coordinates "
            "(euclidean, p_norm, or to_coordinates with from_coordinates) and log with exp; add one of "
            "those, or use amount=1 without residuals"
        )

    def inner(points: Points) -> Points:
        return points if scaling is None else scaling.scaled(points)

    if residuals:
        plan: Any = result.plans[j]
        plan = (plan.compute() if hasattr(plan, "compute") else plan).tocsc()
        fitted = inner(np.asarray(result.measures[j].points))
        # A cell to which the measure brings no mass has no centre, so its points stay.
        rows = rows[np.diff(plan.indptr)[targets[rows]] > 0]
    if not len(rows):
        return rows, query.points[:0]
    rows = rows[np.argsort(targets[rows], kind="stable")]
    atoms, starts = np.unique(targets[rows], return_index=True)
    parts = []
    for s, own in zip(atoms, np.split(rows, starts[1:]), strict=True):
        centre = None
        if residuals:
            cell = slice(plan.indptr[s], plan.indptr[s + 1])
            centre = cost.geometry.centre(fitted[plan.indices[cell]], plan.data[cell])
        atom = inner(query.support[s : s + 1])
        parts.append(displaced(cost.geometry, inner(query.points[own]), atom, amount, centre))
    moved = joined(parts)
    return rows, moved if scaling is None else scaling.unscaled(moved)


def _array_with_points(given: Any, query: _Query, rows: Ints, moved: Points) -> Points:
    """Return the given points as an array, with some replaced. The others are not normalised or converted."""
    original = query.cost.as_points(query.unchecked)
    is_numeric = original.dtype.kind in "biuf" and query.points.dtype.kind in "biuf"
    is_reshaped = is_numeric and original.size == query.points.size
    staying = original.reshape(query.points.shape) if is_reshaped else query.points
    choice = np.arange(len(staying))
    choice[rows] = len(staying) + np.arange(len(rows))
    points = joined([staying, moved])[choice]
    if not is_reshaped or points.shape != staying.shape:
        return points
    if original.dtype == np.float32:
        points = points.astype(np.float32)
    return points.reshape(np.shape(given) if np.size(given) == points.size else original.shape)


def _as_rows(points: Any, support: Points) -> Any:
    """Turn one row into a table of one row. Where points lie on a line, a list holds several."""
    import pandas as pd

    if rotations := rotations_in(points):
        return as_objects(rotations)
    has_coordinates = support.ndim == 2 and support.shape[1] > 1
    if isinstance(points, Mapping) or (has_coordinates and isinstance(points, pd.Series)):
        cells = dict(points.items())
        if all(np.ndim(cell) == 0 for cell in cells.values()):
            return pd.DataFrame([cells])
    is_flat = isinstance(points, list | tuple) or getattr(points, "ndim", None) == 1
    if np.isscalar(points) or (
        has_coordinates and is_flat and len(points) and all(np.ndim(cell) == 0 for cell in points)
    ):
        return [points]
    return points


def distances_to(support: Points, points: Points, distances: Cost) -> Floats:
    """Return a points-by-atoms table of distances, infinite where an atom is out of reach."""
    table = distances(support, points).T
    return table if distances.unreachable is None else np.where(table == distances.unreachable, np.inf, table)


def nearest_atoms(table: Floats) -> Ints:
    """Return the nearest atom in each row of a table of distances, or -1 where none is in reach."""
    return np.where(np.isinf(table.min(axis=1)), -1, table.argmin(axis=1))
