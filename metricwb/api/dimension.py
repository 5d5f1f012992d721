"""The doubling dimension of a point set, estimated from how the radii of balls grow with their points.

In dimension D, a ball that holds c times as many points has ``c**(1 / D)`` times the radius. So with
``r(n)``, the distance from a point to its n-th neighbour::

    D = log(n2 / n1) / mean over points of log(r(n2) / r(n1))

Small n show the dimension at a fine scale, which is that of any noise, and large n at a coarse one.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from metricwb.api.building import build_cost, build_problem
from metricwb.base.arrays import Floats, Points
from metricwb.engine.shrink import merged
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.fitting import fitted_to
from metricwb.inputs.frames import whole_frame

if TYPE_CHECKING:
    from pandas import DataFrame

_Seed = int | np.random.Generator | None

_SAMPLE = 4000  # Tuned: the points that are drawn.
_PROBES = 200  # Tuned: those of them that are the centres of balls.
_INNER_NEIGHBOURS = 12  # Tuned: n1, if one number is asked for. Then n2 is four times that.
_FEWEST_NEIGHBOURS = 4  # Tuned: n1 at the finest scale. At each scale n2 is twice n1.


@overload
def doubling_dimension(
    points: Any, *, metric: Any = ..., random_state: _Seed = ..., by_scale: Literal[False] = ...
) -> float: ...
@overload
def doubling_dimension(
    points: Any, *, metric: Any = ..., random_state: _Seed = ..., by_scale: Literal[True]
) -> "DataFrame": ...
def doubling_dimension(
    points: Any, *, metric: Any = "euclidean", random_state: _Seed = 0, by_scale: bool = False
) -> "float | DataFrame":
    """Estimate the dimension ``D`` for which doubling a ball's radius multiplies its points by ``2**D``.

    The net of :class:`~metricwb.methods.Net` grows like ``k / epsilon**D``. Up to about 3 it can be far
    smaller than the permitted atoms; beyond, it is nearly all of them. The estimate averages over small
    balls in a sample, so it misses a small part of higher dimension, and it never exceeds 12.

    Args:
        points: An array of points. A mapping of measures is pooled, and so is a list of them, unless the
            metric takes each for one point.
        metric: A registered name, a metric object, or a function of two points.
        random_state: The seed of the sample.
        by_scale: Whether to estimate it for balls of every size. Noise hides a low dimension in small balls.

    Returns:
        ``D = log(n2 / n1) / mean(log(r2 / r1))``, for the radii ``r1`` and ``r2`` that hold ``n1`` and ``n2``
        neighbours. By scale, a pandas frame of ``neighbours``, their typical ``radius`` and ``dimension``.

    See Also:
        :class:`~metricwb.methods.Net`, whose size depends on it; :func:`metricwb.plots.plot_dimension`.

    References:
        Gupta, Krauthgamer and Lee (2003), "Bounded geometries, fractals, and low-distortion embeddings",
        FOCS 2003.

    Example:
        >>> angles = np.linspace(0, 6.28, 1000)
        >>> round(doubling_dimension(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])))
        1
    """
    rng = validation.check_random_state(random_state)
    checked, cost = _pooled_points(points, metric)
    drawn = checked[rng.choice(len(checked), min(len(checked), _SAMPLE), replace=False)]
    sample = merged(drawn, np.ones(len(drawn))).points
    probes = sample[rng.choice(len(sample), min(len(sample), _PROBES), replace=False)]
    radii = np.sort(cost(probes, sample), axis=1)  # Column n is the distance to the n-th neighbour.
    radii[radii == cost.unreachable] = np.inf
    if by_scale:
        return _by_scale(radii)
    inner = max(1, min(_INNER_NEIGHBOURS, len(sample) // 20))
    outer = min(4 * inner, len(sample) - 1)
    estimate = _estimate(radii, inner, outer) if inner < outer else None
    return 0.0 if estimate is None else estimate[1]


def _pooled_points(given: Any, metric: Any) -> tuple[Points, Cost]:
    """Read the input as points, or if the metric fails on that, as measures."""
    cost = build_cost(metric, 1.0)
    if not cost.compares_points:
        raise InputError(f"metric {cost.name!r} has no distances between points, so they have no dimension")

    def as_measures() -> tuple[Points, Cost]:
        problem = build_problem(given, outliers=0.0, metric=metric, power=1.0, measure_weights=None)
        return problem.pooled.points[problem.pooled.weights > 0], problem.cost

    if isinstance(given, Mapping):
        return as_measures()
    try:
        cost = fitted_to(cost, given)
        points = validation.check_points(whole_frame(given, cost.metric), cost, "the point set")
        cost(points[:2], points[:3])
    except Exception as as_points:  # A plugin that gets whole measures for points may fail in any way.
        try:
            return as_measures()
        except Exception:
            raise as_points from None
    return points, cost


def _estimate(radii: Floats, inner: int, outer: int) -> tuple[float, float] | None:
    """Return the geometric mean of the radii and D, or None if no two such balls have a finite ratio."""
    pairs = radii[:, [inner, outer]]
    logs = np.log(pairs[(pairs[:, 0] > 0) & np.isfinite(pairs[:, 1])])
    if len(logs) == 0:
        return None
    growth = float(np.mean(logs[:, 1] - logs[:, 0]) / np.log(outer / inner))
    # Points that are all equally far apart give no growth, and n of them need log2(n) dimensions.
    return float(np.exp(logs.mean())), float(1 / max(growth, 1 / np.log2(radii.shape[1])))


def _by_scale(radii: Floats) -> "DataFrame":
    """Estimate D for pairs of balls that hold up to half of the points. Larger ones meet the boundary."""
    import pandas as pd

    rows, inner = [], _FEWEST_NEIGHBOURS
    if radii.shape[1] < 4 * inner:
        raise InputError(
            f"there are {radii.shape[1]} distinct points; the dimension by scale needs at least {4 * inner}"
        )
    while 4 * inner <= radii.shape[1]:
        if (estimate := _estimate(radii, inner, 2 * inner)) is not None:
            rows.append((round(2**0.5 * inner), *estimate))
        inner = round(2**0.5 * inner)
    return pd.DataFrame(rows, columns=["neighbours", "radius", "dimension"])
