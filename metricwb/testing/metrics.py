"""The conformance check for metrics."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.base.arrays import Floats, Points, frozen
from metricwb.errors import PluginError
from metricwb.inputs import validation
from metricwb.measure import Measure
from metricwb.metrics.cost import Cost
from metricwb.testing import lemmas
from metricwb.testing.search import require, require_all, shown
from metricwb.testing.strategies import coordinates, measures

_MOST_POINTS = 200  # Tuned: every triple of them is checked.
#: A limit of correctness, as a share of the space's extent. Tables in float32 need this much.
_ROUNDING = 1e-6
_CENTRE_SLACK = 1e-3  # Tuned: an iteration may end this share above the best cost.
_AXIOM_EXAMPLES, _LEMMA_EXAMPLES, _CENTRE_EXAMPLES = 200, 25, 30  # Tuned.
_SHAPES = ((1,), (2,), (3,), ())
_POWERS = (1.0, 2.0, 3.0)
_INFINITE = 1e200  # Stands for an infinite distance, so that differences are never NaN.


def check_metric(metric: Any, points: Any = None) -> None:
    """Look for a counterexample to the metric axioms, to the lemmas that rest on them, and to each promise.

    Distinct points may lie at distance 0. The promises are those of the optional members: ``centre`` gives
    the best point for weights of any total, ``euclidean`` is the straight-line distance, no finite distance
    exceeds ``finite_bound``, and ``check_points`` passes checked points unchanged. One-way costs must declare
    ``symmetric = False``. The search is seeded.

    Args:
        metric: A registered name, a metric object, or a function of two points.
        points: Points of the space. By default they come from the metric's ``sample_points(count, rng)``,
            else from its sites, else they are generated numbers, or coordinates in up to three dimensions.

    Raises:
        AssertionError: With a smallest counterexample.

    See Also:
        check_clusterer, check_method: The same for the other kinds of plugin.

    Example:
        >>> check_metric(lambda x, y: abs(x[0] - y[0]) ** 2)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        AssertionError: the triangle inequality fails: ...
    """
    resolved, name = registry.resolve_metric(metric)
    cost = Cost(resolved, 1.0, name)
    require(_sites_fault, cost, f"metric {name!r}")
    listed = _listed_points(cost, points)
    probes = _probes(cost) if listed is None else [listed]
    for probe in probes:
        require(partial(_contract_fault, cost), probe, f"the points {probe[:3].tolist()}")
    if not cost.compares_points:
        return
    if listed is None:
        shapes = st.sampled_from([probe.shape[1:] for probe in probes])
        point_sets = shapes.flatmap(lambda shape: coordinates(shape, 2, 6)).map(partial(_accepted, cost))
        point_sets = point_sets.filter(len)
    else:
        point_sets = st.just(_with_sites(cost, listed))
    slack = max(_slack(_table(cost, probe, probe)) for probe in probes)
    require_all(point_sets, partial(_axiom_fault, cost, slack), _AXIOM_EXAMPLES if listed is None else 1)
    if cost.symmetric:
        require_all(
            point_sets.flatmap(lemmas.cases), partial(_lemma_fault, cost, 10 * slack), _LEMMA_EXAMPLES
        )
    if cost.has_centre:
        cases = st.tuples(point_sets.flatmap(measures), st.sampled_from(_POWERS))
        require_all(
            cases, lambda case: _centre_fault(Cost(resolved, case[1], name), case[0]), _CENTRE_EXAMPLES
        )


def _sites_fault(cost: Cost) -> str | None:
    if cost.has_sites:
        cost.sites()
    elif not cost.compares_points:
        return "a metric that cannot compare points with each other needs sites()"
    return None


def _listed_points(cost: Cost, given: Any) -> Points | None:
    if given is None and hasattr(cost.metric, "sample_points"):
        given = cost.metric.sample_points(_MOST_POINTS // 2, np.random.default_rng(0))
    elif given is None and cost.has_sites and cost.compares_points:
        given = cost.sites()
    return None if given is None else _some(validation.check_points(given, cost, "the point set"))


def _some(points: Points, most: int = _MOST_POINTS) -> Points:
    rows = np.random.default_rng(0).choice(len(points), min(len(points), most), replace=False)
    return frozen(points[np.sort(rows)])


def _with_sites(cost: Cost, points: Points) -> Points:
    """Add some of the sites, unless the points are sites already: the axioms must hold for atoms too."""
    if cost.are_sites(points).all():
        return points
    return frozen(np.concatenate([points, _some(cost.sites(), _MOST_POINTS // 4)]))


def _probes(cost: Cost) -> list[Points]:
    """Return a few points of each shape that the metric accepts, and answers in the right shape."""
    accepted, refusal = [], None
    for shape in _SHAPES:
        try:
            probe = frozen(cost.check_points(np.multiply.outer([0.5, 1.0, 10.0], np.ones(shape))))
            atoms = probe[:2] if cost.compares_points else cost.sites()[:2]
            if (found := np.shape(cost.metric.pairwise(probe, atoms))) != (3, len(atoms)):
                raise PluginError(f"pairwise returned shape {found} for 3 and {len(atoms)} points")
        except Exception as error:
            refusal = refusal or error
        else:
            accepted.append(probe)
    if not accepted:
        raise AssertionError(
            f"metric {cost.name!r} fails on coordinates ({type(refusal).__name__}: {refusal}); if its points "
            "are something else, pass points=, or give it a method sample_points(count, rng)"
        )
    return accepted


def _accepted(cost: Cost, points: Points) -> Points:
    """Return generated points in the metric's form: made positive if it refuses them, and else none."""
    for candidate in (points, np.abs(points) + 0.5):
        with suppress(ValueError):
            return frozen(cost.check_points(candidate))
    return points[:0]


def _table(cost: Cost, x: Points, y: Points) -> Floats:
    return np.minimum(cost.distances(x, y), _INFINITE)


def _slack(table: Floats) -> float:
    return _ROUNDING * float(table.max(initial=0.0, where=table < _INFINITE))


def _pair(x: Points, y: Points, table: Floats, i: int, j: int) -> str:
    value = table[i, j] if table[i, j] < _INFINITE else np.inf
    return f"d({x[[i]].tolist()[0]!r}, {y[[j]].tolist()[0]!r}) = {value:.8g}"


def _contract_fault(cost: Cost, points: Points) -> str | None:
    """Check what holds for any costs, whether or not they are a metric."""
    atoms = points if cost.compares_points else _some(cost.sites())
    table = _table(cost, points, atoms)
    slack, d = _slack(table), partial(_pair, points, atoms, table)
    for i, j in np.argwhere(np.abs(_table(cost, points, atoms) - table) > slack):
        return f"the metric is not repeatable: {d(i, j)} on one call, and not on the next"
    for i, j in zip(range(len(points)), range(len(atoms) - 1, -1, -1)[:6], strict=False):
        if abs((alone := _table(cost, points[[i]], atoms[[j]]).item()) - table[i, j]) > slack:
            return (
                f"a distance depends on the other points asked for: {d(i, j)} among them, {alone:.8g} alone"
            )
    again = cost.check_points(points)
    if len(again) != len(points) or np.abs(_table(cost, again, atoms) - table).max() > slack:
        return f"check_points changes points that it has checked before, such as {points[:3].tolist()}"
    if (bound := getattr(cost.metric, "finite_bound", None)) is not None:
        for i, j in np.argwhere((table > bound + slack) & (table < _INFINITE)):
            return f"finite_bound is {bound:.8g}, but {d(i, j)}"
    return None


def _axiom_fault(cost: Cost, slack: float, points: Points) -> str | None:
    """Check every pair and triple of the points, so that a counterexample has at most three."""
    table = _table(cost, points, points)
    d = partial(_pair, points, points, table)
    if cost.geometry.norm == 2:
        straight = cost(points, points)
        for i, j in np.argwhere(np.abs(table - straight) > slack):
            return f"euclidean is True, but {d(i, j)} and the straight line is {straight[i, j]:.8g} long"
        if not cost.geometry.fills_space and not np.allclose(np.linalg.norm(points, axis=1), 1):
            return "on_sphere is True, but check_points does not scale the rows to length 1"
    for i in np.flatnonzero(table.diagonal() > slack).tolist():
        return f"a point is at a distance from itself: {d(i, i)}"
    for i, j in np.argwhere(np.abs(table - table.T) > slack) if cost.symmetric else ():
        return f"symmetry fails: {d(i, j)} but {d(j, i)}; one-way costs must declare symmetric = False"
    for via in range(len(points)):
        for i, j in np.argwhere(table > table[:, [via]] + table[via] + slack):
            return f"the triangle inequality fails: {d(i, j)} but {d(i, via)} and {d(via, j)}"
    return _contract_fault(cost, points)


def _lemma_fault(cost: Cost, slack: float, case: lemmas.Case) -> str | None:
    for name, smaller, larger in lemmas.inequalities(cost.metric, case):
        if smaller > larger * (1 + _ROUNDING) + slack:
            return f"Yang and Ding (2024), {name}: {smaller:.8g} should be at most {larger:.8g}\n  for {case}"
    return None


def _centre_fault(cost: Cost, measure: Measure) -> str | None:
    points, weights = frozen(measure.points), frozen(measure.weights)
    rivals = np.concatenate([points, *_other_centres(cost, points, weights)])
    costs = cost(rivals, points) @ weights
    for total in (1.0, 8.0, 1e-3):
        centre = cost.check_atoms(cost.geometry.centre(points, frozen(total * weights)))
        paid = float(cost(centre, points)[0] @ weights)
        if paid > costs.min() * (1 + _CENTRE_SLACK) + (_ROUNDING * _extent(cost, rivals)) ** cost.power:
            scaled = "" if total == 1 else f", when the weights sum to {total:g}"
            return (
                f"the centre for power {cost.power:g} is not the best point{scaled}: {centre.tolist()[0]!r} "
                f"costs {paid:.8g}, but {rivals[[costs.argmin()]].tolist()[0]!r} costs {costs.min():.8g}\n"
                f"  for {shown(measure)}"
            )
    return None


def _extent(cost: Cost, points: Points) -> float:
    """Return the length against which rounding is measured, which is at least 1."""
    return max(1.0, _slack(_table(cost, points, points)) / _ROUNDING)


def _other_centres(cost: Cost, points: Points, weights: Floats) -> Iterator[Points]:
    """Yield the metric's answers to related questions, as those are sure to be points of its space."""
    for power in _POWERS:
        yield Cost(cost.metric, power, cost.name).geometry.centre(points, weights)
    for tilted in (weights**2, weights**0.5):
        yield cost.geometry.centre(points, tilted / tilted.sum())
    # Repeating a point weighs it, also for a centre that takes no notice of weights.
    repeated = np.repeat(points, np.ceil(4 * weights / weights.max()).astype(np.int64), axis=0)
    yield cost.geometry.centre(repeated, np.full(len(repeated), 1 / len(repeated)))
