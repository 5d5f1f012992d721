"""The conformance check for metrics."""

from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.base.arrays import Points, frozen, joined
from metricwb.base.wording import abridged
from metricwb.geometry.abilities import can
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.cost import Cost
from metricwb.testing import abilities, calls, centres, lemmas
from metricwb.testing.duties import are_same
from metricwb.testing.search import Examples, require, require_all
from metricwb.testing.strategies import measures
from metricwb.testing.subject import INFINITE, Subject, sample_of, slack_of, subject_of

# Tuned: the generated cases of each check, and by how much an expensive metric divides them.
_AXIOM_EXAMPLES, _LEMMA_EXAMPLES, _CENTRE_EXAMPLES, _FEWER = 200, 25, 30, 4
_MOST_SITES, _MOST_LISTED = 50, 5000  # Tuned: the sites, and the listed points, that are measured at all.


def check_metric(metric: Any, points: Any = None) -> None:
    """Look for a counterexample to the metric axioms, to the lemmas that rest on them, and to each ability.

    Distinct points may lie at distance 0. The abilities are the optional members, which declare for example
    that ``centre`` gives the best point at each of the ``powers``, ``exp`` undoes ``log``, ``to_coordinates``
    lengthens no distance, and ``check_points`` passes checked points unchanged. A limit that the metric
    declares, such as ``symmetric = False`` or ``is_metric = False``, is no fault. The metric is also called
    as the engine calls it: on blocks of thousands of points, in several types and memory layouts, and from
    several threads. One that is ``expensive`` gets far fewer calls. The search is seeded.

    Args:
        metric: A registered name, a metric object, or a function of two points.
        points: Points of the space, or a Hypothesis strategy for one point, whose counterexamples are then
            shrunk. By default they come from the metric's ``sample_points(count, rng)``, else from its
            sites, else they are generated numbers, or coordinates in up to three dimensions.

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
    require(_sites_fault, Cost(resolved, 1.0, name), f"metric {name!r}")
    require(abilities.declaration_fault, resolved, f"metric {name!r}")
    subject, samples = subject_of(metric, points)
    cost, fewer = subject.cost, _FEWER if subject.is_expensive else 1

    def on_samples(fault: Any) -> None:
        for sample in samples:
            require(partial(fault, subject), sample, f"the points {abridged(sample[:3])}")

    if not cost.compares_points:
        on_samples(_contract_fault)
        on_samples(_call_fault)
        return
    if subject.generated is None:
        point_sets = st.just(_with_sites(cost, samples[0]))
        examples = Examples(point_sets, 1)
    else:
        point_sets = subject.generated
        examples = Examples(point_sets, _AXIOM_EXAMPLES // fewer)
        examples.require(partial(_contract_fault, subject))
    on_samples(_contract_fault)
    slack = max(_typical_slack(subject, sample) for sample in samples)
    examples.require(partial(_axiom_fault, subject, slack))
    if subject.generated is not None:
        on_samples(lambda subject, sample: _axiom_fault(subject, slack, sample))
    examples.require(partial(abilities.coordinates_fault, subject, slack))
    on_samples(_call_fault)
    if can(cost.metric, "log", "exp"):
        examples.require(partial(abilities.geodesic_fault, subject, 10 * slack))
    if can(cost.metric, "net"):
        examples.require(partial(abilities.net_fault, subject))
    if cost.is_metric:
        statements = point_sets.flatmap(lemmas.cases)
        require_all(statements, partial(_lemma_fault, cost, 10 * slack), _LEMMA_EXAMPLES // fewer)
    if subject.centre_powers:
        cells = st.tuples(point_sets.flatmap(measures), st.sampled_from(subject.centre_powers))
        require_all(cells, lambda cell: centres.centre_fault(subject, *cell), _CENTRE_EXAMPLES // fewer)
        for power in subject.centre_powers:
            on_samples(partial(centres.cell_fault, power=power))
            on_samples(partial(centres.pair_fault, power=power))
        on_samples(partial(_fault_of_centres, slack))
    # Where the kit has guessed the shapes of points, a metric need only draw those in the plane.
    in_plane = [sample for sample in samples if sample.shape[1:] == (2,)]
    require(partial(abilities.drawing_fault, subject), (in_plane or samples)[-1], "some of the points")


def _sites_fault(cost: Cost) -> str | None:
    if cost.has_sites:
        first, second = (cost.as_points(cost.metric.sites()) for _ in range(2))  # type: ignore[attr-defined]
        if len(cost.sites()) != len(first) or not are_same(first, second):
            return "sites is not repeatable: it must list the same atoms in the same order on every call"
    elif not cost.compares_points:
        return "a metric that cannot compare points with each other needs sites()"
    return None


def _with_sites(cost: Cost, points: Points) -> Points:
    """Add some of the sites, unless the points are sites already: the axioms must hold for atoms too."""
    if cost.are_sites(points).all():
        return points
    return frozen(np.concatenate([points, sample_of(cost.sites(), _MOST_SITES)]))


def _typical_slack(subject: Subject, points: Points) -> float:
    """Return the rounding of a typical large distance. One huge generated point must not set it for all."""
    table = subject.table(points, points)
    return slack_of(np.median(table.max(axis=1, where=table < INFINITE, initial=0.0), keepdims=True))


def _atoms_for(cost: Cost, points: Points) -> Points:
    return points if cost.compares_points else sample_of(cost.sites(), 4 * _MOST_SITES)


def _call_fault(subject: Subject, points: Points) -> str | None:
    few = sample_of(points, 12 if subject.is_expensive else 40)
    if (fault := calls.call_fault(subject, few, _atoms_for(subject.cost, few))) is not None:
        return fault
    # Every listed point, and every site, must have a valid distance.
    most = _MOST_LISTED // (10 if subject.is_expensive else 1)
    if subject.listed is not None:
        subject.table(sample_of(subject.listed, most), _atoms_for(subject.cost, few)[:1])
    if subject.cost.has_sites:
        subject.table(few[:1], sample_of(subject.cost.sites(), most))
    return None


def _contract_fault(subject: Subject, points: Points) -> str | None:
    """Check what holds for any costs, whether or not they are a metric."""
    cost = subject.cost
    atoms = _atoms_for(cost, points)
    table = subject.table(points, atoms)
    slack = slack_of(table)
    d = partial(subject.pair, points, atoms, table)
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
    slack = max(slack, slack_of(table))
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
    return None


def _fault_of_centres(slack: float, subject: Subject, points: Points) -> str | None:
    """Check the axioms with some centres among the points."""
    few = sample_of(points, 8 if subject.is_expensive else 24)
    fault = _axiom_fault(subject, 10 * slack, joined([few, centres.some_centres(subject, few)]))
    return None if fault is None else f"a centre is no point of the space, as with centres {fault}"


def _lemma_fault(cost: Cost, slack: float, case: lemmas.Case) -> str | None:
    for name, smaller, larger in lemmas.inequalities(cost.metric, case):
        if smaller > larger * (1 + ROUNDING) + slack:
            return f"Yang and Ding (2024), {name}: {smaller:.8g} should be at most {larger:.8g}\n  for {case}"
    return None
