"""The conformance check for clusterers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.base.arrays import Points
from metricwb.base.wording import abridged
from metricwb.clustering import Clusterer, trim
from metricwb.clustering.fit import declared_factor, fit
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.cost import Cost
from metricwb.metrics import CostTable
from metricwb.testing import cases
from metricwb.testing.cases import ALLOWED, FAR, Case, weighted
from metricwb.testing.duties import Comparison, Examiner, are_same
from metricwb.testing.search import is_refusal, require, require_all
from metricwb.testing.strategies import measures
from metricwb.testing.subject import slack_of, subject_of

_EXAMPLES, _FACTOR_CASES, _FACTOR_SEEDS = 25, 12, 20  # Tuned.
_PLACES = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=8, unique=True)
_SEEDS = st.integers(0, 100)


def check_clusterer(clusterer: Any, *, metric: Any = None, points: Any = None) -> None:
    """Look for a small input on which a clusterer fails its duty.

    It must return at most k valid centres, take all randomness from the generator that it is given, keep no
    state between calls, heed the weights, the metric, its direction and the power, leave out just
    the mass of the budget, and tell far-apart groups apart, also among thousands of rows or dozens of groups.
    It may declare ``oversample``, ``ignores_metric`` or ``ignores_power``, and may refuse a metric other than
    the Euclidean with a ``ValueError``. No approximation factor is demanded, but one that it declares is
    tested. The search is seeded.

    Args:
        clusterer: A registered name, a clusterer, or a scikit-learn clusterer.
        metric: If it is given, the clusterer is tried under this metric alone, and may not refuse it.
        points: Points of that space, as for :func:`check_metric`.

    Raises:
        AssertionError: With a small counterexample.

    See Also:
        check_metric, check_method: The same for the other kinds of plugin.

    Example:
        >>> check_clusterer("kmeans")
        >>> check_clusterer("kmedoids", metric=lambda a, b: abs(len(a) - len(b)), points=["a", "bb", "dddd"])
    """
    resolved = registry.resolve_clusterer(clusterer)
    if metric is not None or points is not None:
        _check_in_space(resolved, "euclidean" if metric is None else metric, points)
        return
    examiner = Examiner("clusterer", partial(_answer, resolved), _cost)
    small = st.builds(Case, measures(max_size=10), st.integers(1, 4), st.sampled_from([0.0, 0.2]))
    require_all(small, partial(_contract_fault, resolved), _EXAMPLES)
    require(partial(_state_fault, resolved), [cases.scattered(40, 6, seed) for seed in range(3)], "40 points")
    require(partial(_contract_fault, resolved), cases.scattered(cases.MANY_ROWS, 4, 0))
    every_seed = [
        ("ignores weights", 0.01, st.builds(_one_heavy, _PLACES, st.integers(0, 7))),
        ("does not leave outliers out", ALLOWED, st.builds(_one_outlier, _PLACES)),
        ("misses a far-apart group", ALLOWED, st.builds(_groups, _PLACES, st.integers(2, 3))),
    ]
    for duty, allowed, drawn in every_seed:
        require_all(st.tuples(drawn, _SEEDS), partial(_too_costly, resolved, duty, allowed), _EXAMPLES)
    budgets = []
    if getattr(resolved, "oversample", 1) == 1:  # Spare centres may rightly go to the outliers.
        duty, pairs = "ignores the outlier budget when k is above 1", cases.outlier_pairs()
        require(partial(_unchanged_fault, examiner, duty), pairs, str(pairs[0][0]))
        budgets = list(cases.outlier_comparisons())
    hold_to_duties(examiner, resolved, budgets)
    for seed in range(_FACTOR_CASES):
        case = replace(cases.scattered(10, 1 + seed % 3, seed), outliers=0.2 * (seed % 2))
        require(partial(_factor_fault, resolved), case)
    if getattr(resolved, "uses_sites", False):
        require(partial(_off_site_fault, resolved), _site_cases()[-1])
        for case in _site_cases():
            require(
                partial(examiner.planted_fault, "declares uses_sites, but misses the best", ALLOWED), case
            )


def hold_to_duties(
    examiner: Examiner[Case], plugin: object, further: Sequence[Comparison[Case]] = ()
) -> None:
    """Raise an AssertionError for the first duty that a clusterer or a method neglects on one measure."""
    for duty, case in cases.planted_cases():
        require(partial(examiner.planted_fault, duty, ALLOWED), case)
    comparisons = [*further, *cases.weight_comparisons()]
    if not getattr(plugin, "ignores_metric", False):
        duty = "ignores the metric, and does not declare ignores_metric = True"
        for case in cases.metric_cases():
            require(partial(examiner.planted_fault, duty, ALLOWED), case)
        comparisons.append(cases.direction_comparison())
    if not getattr(plugin, "ignores_power", False):
        duty, pairs = "ignores the power, and does not declare ignores_power = True", cases.power_pairs()
        require(partial(_unchanged_fault, examiner, duty), pairs, str(pairs[0][0]))
        comparisons = [*cases.power_comparisons(), *comparisons]
    if getattr(plugin, "oversample", 1) > 1:
        return  # The comparisons need the best single centre, which several centres need not include.
    for comparison in comparisons:
        require(examiner.comparison_fault, comparison, str(comparison.case))


def _unchanged_fault(examiner: Examiner[Case], duty: str, pairs: list[tuple[Case, Case]]) -> str | None:
    if not examiner.never_changes(pairs):
        return None
    first, second = pairs[0]
    return (
        f"the {examiner.kind} {duty}: under every seed its answer is the same\n"
        f"  for {first}\n  as for {second}\n  and likewise for {len(pairs) - 1} other such pairs"
    )


def _check_in_space(clusterer: Clusterer | None, metric: Any, points: Any) -> None:
    """Plant cases of cost 0 in the author's space, from repeats of a few points that lie far apart."""
    subject, (some, *_) = subject_of(metric, points)
    cost, some = subject.cost, some[:60]
    under = f"metric {cost.name!r}"
    examiner = Examiner("clusterer", partial(_centres, clusterer), _cost)
    drawn = st.builds(
        Case,
        measures(some, max_size=10),
        st.integers(1, 4),
        st.sampled_from([0.0, 0.2]),
        st.just(cost.metric),
    )
    require_all(drawn, partial(_contract_fault, clusterer), _EXAMPLES // 2)
    whole = Case(weighted(some), min(4, len(some)), 0.1, cost.metric, under=under)
    require(
        partial(_state_fault, clusterer), [whole, replace(whole, measure=weighted(some[::-2]))], str(whole)
    )
    if not cost.compares_points:
        return
    table = subject.table(some, some)
    far = [0]
    while len(far) < 3 and (gaps := table[:, far].min(axis=1)).max() > slack_of(table):
        far.append(int(gaps.argmax()))
    if len(far) < 2 or not cost.are_sites(some[far]).all():
        return
    least = table[np.ix_(far, far)][~np.eye(len(far), dtype=bool)].min()
    planted = [
        ("ignores weights", Case(weighted(some[np.repeat(far[:2], [3, 1])], [1, 1, 1, 1e6]), 1)),
        ("ignores weights", Case(weighted(some[np.repeat(far[:2], [1, 3])], [1e6, 1, 1, 1]), 1)),
        ("does not leave outliers out", Case(weighted(some[far[:2]], [0.7, 0.3]), 1, 0.3)),
        ("misses a far-apart group", Case(weighted(some[np.repeat(far, 4)]), len(far))),
        ("misses a far-apart group among many rows", Case(weighted(some[np.repeat(far, 45)]), len(far))),
    ]
    for duty, case in planted:
        allowed = 0.01 * float(least) ** 2
        require(
            partial(examiner.planted_fault, duty, allowed), replace(case, metric=cost.metric, under=under)
        )


def _one_heavy(places: list[tuple[int, int]], heavy: int) -> Case:
    weights = np.where(np.arange(len(places)) == heavy % len(places), 1e6, 1.0)
    return Case(weighted(np.array(places, dtype=float), weights), 1)


def _one_outlier(places: list[tuple[int, int]]) -> Case:
    weights = np.append(0.1, np.full(len(places), 0.9 / len(places)))
    return Case(weighted([(FAR, FAR), *places], weights), 1, 0.15)


def _groups(places: list[tuple[int, int]], k: int) -> Case:
    return Case(weighted(np.vstack([np.add(places, (FAR * group, 0)) for group in range(k)])), k)


def _site_cases() -> list[Case]:
    """Return tables in which two of the sites serve the clients cheaply, and no input point is a site."""
    found = []
    for seed in range(6):
        costs = np.random.default_rng(seed).permutation([[1, FAR] * 2, [FAR, 1] * 2, [FAR] * 4]).T.tolist()
        table = CostTable(costs, sites=["x", "y", "z"])
        found.append(Case(weighted(np.arange(4)), 2, metric=table, under=f"CostTable({costs})"))
    tariff = cases.Tariff()
    found.append(Case(weighted(np.arange(4)), 2, metric=tariff, under=str(tariff)))
    stops = cases.Stops([-FAR, 2 * FAR, FAR + 3, 5, 3 * FAR, 4 * FAR])
    return [*found, Case(weighted([0, 1, FAR, FAR + 1]), 2, metric=stops, under=str(stops))]


def _off_site_fault(clusterer: Any, case: Case) -> str | None:
    """Call the clusterer directly, because ``fit`` would move its centres to sites."""
    points, weights, rng = case.measure.points, case.measure.weights, np.random.default_rng(0)
    centres = clusterer.cluster(points, weights, case.k, metric=case.metric, power=2.0, outliers=0.0, rng=rng)
    if np.isin(centres, case.metric.sites()).all():
        return None
    return f"the clusterer declares uses_sites, but {abridged(centres)} are not all sites\n  for {case}"


def _centres(clusterer: Clusterer | None, case: Case, seed: int) -> Points:
    cost = Cost(case.metric, case.power)
    rng = np.random.default_rng(seed)
    return fit(clusterer, case.measure, case.k, cost, case.outliers, rng).centres


def _answer(clusterer: Clusterer | None, case: Case, seed: int) -> Points | None:
    """Return the centres, or None if the clusterer refuses another metric or power than those of k-means."""
    try:
        return _centres(clusterer, case, seed)
    except ValueError as error:
        if (case.under or case.power != 2) and is_refusal(error):
            return None
        raise


def _cost(case: Case, centres: Points) -> float:
    costs = Cost(case.metric, case.power)(centres, case.measure.points).min(axis=0)
    return float(trim(case.measure.weights, costs, case.outliers) @ costs)


def _contract_fault(clusterer: Clusterer | None, case: Case) -> str | None:
    first, second = (_centres(clusterer, case, 0) for _ in range(2))
    if not are_same(first, second):
        return (
            f"the clusterer is not repeatable: it gave {abridged(first)}, then {abridged(second)}; take all "
            f"random numbers from rng\n  for {case}"
        )
    most = getattr(clusterer, "oversample", 1) * case.k
    if most < np.inf and len(first) > math.ceil(most):
        return f"the clusterer returns {len(first)} centres, more than its oversample allows\n  for {case}"
    return None


def _state_fault(clusterer: Clusterer | None, several: list[Case]) -> str | None:
    """Check that an answer does not depend on earlier calls."""
    for case in several:
        if (fault := _contract_fault(clusterer, case)) is not None:
            return fault
    questions = [partial(_centres, clusterer, case, 1) for case in several]
    first = [question() for question in questions]
    again = [question() for question in reversed(questions)][::-1]
    if not all(map(are_same, first, again)):
        return f"the clusterer is not repeatable: its answer depends on earlier calls\n  for {several[0]}"
    return None


def _factor_fault(clusterer: Clusterer | None, case: Case) -> str | None:
    """Compare a declared factor with good centres, which cost no less than the optimum.

    By Markov's inequality a cost is over twice its mean with a probability below 1/2. So a true factor in
    expectation fails on all of 20 seeds less than once in a million cases.
    """
    factor = declared_factor(clusterer, case.k, Cost(case.metric, case.power), case.outliers)
    if factor is None:
        return None
    points = case.measure.points
    best = min(_cost(case, points[list(rows)]) for rows in combinations(range(len(points)), case.k))
    best = min(best, _cost(case, _centres(None, case, 0)))
    costs = [_cost(case, _centres(clusterer, case, seed)) for seed in range(_FACTOR_SEEDS)]
    is_random = getattr(clusterer, "factor_in_expectation", False) and min(costs) < max(costs)
    found = min(costs) / 2 if is_random else max(costs)
    if found <= factor * best * (1 + ROUNDING):
        return None
    return (
        f"the clusterer declares the factor {factor:g}, but its answers cost {min(costs):.6g} to "
        f"{max(costs):.6g}, and other centres cost {best:.6g}\n  for {case}"
    )


def _too_costly(
    clusterer: Clusterer | None, duty: str, allowed: float, drawn: tuple[Case, int]
) -> str | None:
    case, seed = drawn
    centres = _centres(clusterer, case, seed)
    if (cost := _cost(case, centres)) <= allowed:
        return None
    return (
        f"the clusterer {duty}: its centres {centres.tolist()} cost {cost:.6g}, "
        f"where less than {allowed:g} is due\n  for {case}, seed {seed}"
    )
