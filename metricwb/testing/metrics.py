"""The conformance check for metrics."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.base.arrays import Points, frozen
from metricwb.base.wording import abridged
from metricwb.errors import PluginError
from metricwb.geometry.abilities import can
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.fitting import fitted_to
from metricwb.inputs.frames import whole_frame
from metricwb.testing import abilities, lemmas
from metricwb.testing.search import require, require_all
from metricwb.testing.strategies import coordinates, measures
from metricwb.testing.subject import INFINITE, Subject, slack_of

_MOST_POINTS = 200  # Tuned: every triple of them is checked.
_AXIOM_EXAMPLES, _LEMMA_EXAMPLES, _CENTRE_EXAMPLES = 200, 25, 30  # Tuned.
_SHAPES = ((1,), (2,), (3,), ())


def check_metric(metric: Any, points: Any = None) -> None:
    """Look for a counterexample to the metric axioms, to the lemmas that rest on them, and to each promise.

    Distinct points may lie at distance 0. The promises are those of the optional members, such as: ``centre``
    gives the best point at each of the ``powers``, ``exp`` undoes ``log``, ``to_coordinates`` lengthens no
    distance, and ``check_points`` passes checked points unchanged. A limit that the metric declares, such as
    ``symmetric = False`` or ``is_metric = False``, is no fault. The search is seeded.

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
    require(abilities.declaration_fault, resolved, f"metric {name!r}")
    points = _given_points(cost, points)
    cost = cost if points is None else fitted_to(cost, points)
    resolved = cost.metric
    listed = (
        None
        if points is None
        else validation.check_points(whole_frame(points, resolved), cost, "the point set")
    )
    subject = Subject(cost, listed)
    probes = _probes(cost) if subject.listed is None else [_some(subject.listed)]
    for probe in probes:
        require(partial(_contract_fault, subject), probe, f"the points {abridged(probe[:3])}")
    if not cost.compares_points:
        return
    if subject.listed is None:
        shapes = st.sampled_from([probe.shape[1:] for probe in probes])
        point_sets = shapes.flatmap(lambda shape: coordinates(shape, 2, 6)).map(partial(_accepted, cost))
        point_sets, examples = point_sets.filter(len), _AXIOM_EXAMPLES
    else:
        point_sets, examples = st.just(_with_sites(cost, probes[0])), 1
    slack = max(slack_of(subject.table(probe, probe)) for probe in probes)
    require_all(point_sets, partial(_axiom_fault, subject, slack), examples)
    if can(resolved, "log", "exp"):
        require_all(point_sets, partial(abilities.geodesic_fault, subject, 10 * slack), examples)
    if can(resolved, "net"):
        require_all(point_sets, partial(abilities.net_fault, subject), examples)
    if cost.is_metric:
        require_all(
            point_sets.flatmap(lemmas.cases), partial(_lemma_fault, cost, 10 * slack), _LEMMA_EXAMPLES
        )
    if not cost.has_sites and (powers := abilities.centre_powers(resolved)):
        cases = st.tuples(point_sets.flatmap(measures), st.sampled_from(powers))
        require_all(cases, lambda case: abilities.centre_fault(subject, *case), _CENTRE_EXAMPLES)


def _sites_fault(cost: Cost) -> str | None:
    if cost.has_sites:
        cost.sites()
    elif not cost.compares_points:
        return "a metric that cannot compare points with each other needs sites()"
    return None


def _given_points(cost: Cost, given: Any) -> Any:
    if given is None and hasattr(cost.metric, "sample_points"):
        given = cost.metric.sample_points(_MOST_POINTS // 2, np.random.default_rng(0))
    elif given is None and cost.has_sites and cost.compares_points:
        given = cost.sites()
    return given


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


def _contract_fault(subject: Subject, points: Points) -> str | None:
    """Check what holds for any costs, whether or not they are a metric."""
    cost = subject.cost
    atoms = points if cost.compares_points else _some(cost.sites())
    table = subject.table(points, atoms)
    slack, d = slack_of(table), partial(subject.pair, points, atoms, table)
    for i, j in np.argwhere(np.abs(subject.table(points, atoms) - table) > slack):
        return f"the metric is not repeatable: {d(i, j)} on one call, and not on the next"
    for i, j in zip(range(len(points)), range(len(atoms) - 1, -1, -1)[:6], strict=False):
        if abs((alone := subject.table(points[[i]], atoms[[j]]).item()) - table[i, j]) > slack:
            return (
                f"a distance depends on the other points asked for: {d(i, j)} among them, {alone:.8g} alone"
            )
    again = cost.check_points(points)
    if len(again) != len(points) or np.abs(subject.table(again, atoms) - table).max() > slack:
        return f"check_points changes points that it has checked before, such as {abridged(points[:3])}"
    if (bound := getattr(cost.metric, "finite_bound", None)) is not None:
        for i, j in np.argwhere((table > bound + slack) & (table < INFINITE)):
            return f"finite_bound is {bound:.8g}, but {d(i, j)}"
    return None


def _axiom_fault(subject: Subject, slack: float, points: Points) -> str | None:
    """Check every pair and triple of the points, so that a counterexample has at most three."""
    table = subject.table(points, points)
    cost, d = subject.cost, partial(subject.pair, points, points, table)
    if (fault := abilities.coordinates_fault(subject, slack, points)) is not None:
        return fault
    for i in np.flatnonzero(table.diagonal() > slack).tolist():
        return f"a point is at a distance from itself: {d(i, i)}"
    for i, j in np.argwhere(np.abs(table - table.T) > slack) if cost.symmetric else ():
        return f"symmetry fails: {d(i, j)} but {d(j, i)}; one-way costs must declare symmetric = False"
    for via in range(len(points)) if cost.declared_metric is not False else ():
        for i, j in np.argwhere(table > table[:, [via]] + table[via] + slack):
            return (
                f"the triangle inequality fails: {d(i, j)} but {d(i, via)} and {d(via, j)}; "
                "if that is meant, declare is_metric = False"
            )
    return _contract_fault(subject, points)


def _lemma_fault(cost: Cost, slack: float, case: lemmas.Case) -> str | None:
    for name, smaller, larger in lemmas.inequalities(cost.metric, case):
        if smaller > larger * (1 + ROUNDING) + slack:
            return f"Yang and Ding (2024), {name}: {smaller:.8g} should be at most {larger:.8g}\n  for {case}"
    return None
