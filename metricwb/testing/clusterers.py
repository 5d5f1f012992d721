"""The conformance check for clusterers."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.clustering import Clusterer
from metricwb.clustering.fit import Clustering, fit
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure
from metricwb.metrics import CostTable, Euclidean, Metric, scipy_metric
from metricwb.metrics.function import FunctionMetric
from metricwb.testing.search import is_refusal, require, require_all, shown
from metricwb.testing.spaces import FAR, word_distance
from metricwb.testing.strategies import measures

_EXAMPLES = 25  # Tuned.
_ALLOWED = 1000.0  # Above the cost of any centre among near points, and far below that of one far centre.
_PLACES = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=8, unique=True)
_WORDS = st.lists(st.text("abc", min_size=1, max_size=3), min_size=2, max_size=6, unique=True)
_SEEDS = st.integers(0, 100)


@dataclass(frozen=True)
class _Case:
    measure: Measure
    k: int
    outliers: float
    seed: int
    #: A cost that any clusterer which does its duty stays below.
    allowed: float = np.inf
    metric: Metric = field(default_factory=Euclidean)
    power: float = 2.0
    #: The metric in words, unless it is the Euclidean one, which no clusterer may refuse.
    under: str = ""

    def __str__(self) -> str:
        under = f", under {self.under}" if self.under else ""
        return f"{shown(self.measure)}, k={self.k}, outliers={self.outliers:g}, seed {self.seed}{under}"


def check_clusterer(clusterer: Any) -> None:
    """Look for a small input on which a clusterer fails its duty.

    It must return at most k valid centres, take all randomness from the generator that it is given, heed
    the weights, the metric and the power, leave out a far point that the budget covers, and tell far-apart
    groups apart. It may declare ``oversample``, ``ignores_metric`` or ``ignores_power``, and may refuse a
    metric other than the Euclidean with a ``ValueError``. No approximation factor is demanded. The search is
    seeded.

    Args:
        clusterer: A registered name, a clusterer, or a scikit-learn clusterer.

    Raises:
        AssertionError: With a smallest counterexample.

    See Also:
        check_metric, check_method: The same for the other kinds of plugin.

    Example:
        >>> check_clusterer("kmeans")
    """
    resolved = registry.resolve_clusterer(clusterer)
    arbitrary = st.builds(
        _Case, measures(max_size=10), st.integers(1, 4), st.sampled_from([0.0, 0.2]), _SEEDS
    )
    require_all(arbitrary, partial(_contract_fault, resolved), _EXAMPLES)
    duties = [
        ("ignores weights", st.builds(_one_heavy, _PLACES, st.integers(0, 7), _SEEDS)),
        ("does not leave outliers out", st.builds(_one_outlier, _PLACES, _SEEDS)),
        ("misses a far-apart group", st.builds(_groups, _PLACES, st.integers(2, 3), _SEEDS)),
    ]
    if not getattr(resolved, "ignores_metric", False):
        cases = st.builds(_stretched, _PLACES, _SEEDS) | st.builds(_words, _WORDS, _SEEDS)
        duties.append(("ignores the metric, and does not declare ignores_metric = True", cases))
    if getattr(resolved, "uses_sites", False):
        duties.append(("declares uses_sites, but misses the best sites", st.builds(_clients, _SEEDS)))
    for duty, cases in duties:
        require_all(cases, partial(_too_costly, resolved, duty), _EXAMPLES)
    if not getattr(resolved, "ignores_power", False):
        require(_ignored_power, resolved, "points on a line, at powers 1 and 6")


def _one_heavy(places: list[tuple[int, int]], heavy: int, seed: int) -> _Case:
    weights = np.where(np.arange(len(places)) == heavy % len(places), 1e6, 1.0)
    return _Case(Measure(np.array(places, dtype=float), weights / weights.sum()), 1, 0.0, seed, allowed=0.01)


def _one_outlier(places: list[tuple[int, int]], seed: int) -> _Case:
    points = np.array([(FAR, FAR), *places])
    weights = np.append(0.1, np.full(len(places), 0.9 / len(places)))
    return _Case(Measure(points, weights), 1, 0.15, seed, _ALLOWED)


def _groups(places: list[tuple[int, int]], k: int, seed: int) -> _Case:
    return _Case(
        _even(np.vstack([np.add(places, (FAR * group, 0)) for group in range(k)])), k, 0.0, seed, _ALLOWED
    )


def _stretched(places: list[tuple[int, int]], seed: int) -> _Case:
    """Two rows of points that lie close by their coordinates, and far apart under the metric."""
    points = np.array([(100.0 * x, row) for x, _ in places for row in (0, 1)])
    variances = [100.0**2, FAR**-2]
    under = f"scipy_metric('seuclidean', V={variances})"
    return _Case(_even(points), 2, 0.0, seed, _ALLOWED, scipy_metric("seuclidean", V=variances), under=under)


def _words(words: list[str], seed: int) -> _Case:
    points = np.array([*words, *map(str.upper, words)])
    under = "a metric that puts capitals far from small letters"
    return _Case(_even(points), 2, 0.0, seed, _ALLOWED, FunctionMetric(word_distance), under=under)


def _clients(seed: int) -> _Case:
    costs = np.random.default_rng(seed).permutation([[1, FAR] * 2, [FAR, 1] * 2, [FAR] * 4]).T.tolist()
    table = CostTable(costs, sites=["x", "y", "z"])
    return _Case(_even(np.arange(4)), 2, 0.0, seed, _ALLOWED, table, under=f"CostTable({costs})")


def _even(points: Any) -> Measure:
    return Measure(points, np.full(len(points), 1 / len(points)))


def _run(clusterer: Clusterer | None, case: _Case) -> Clustering:
    rng = np.random.default_rng(case.seed)
    return fit(clusterer, case.measure, case.k, Cost(case.metric, case.power), case.outliers, rng)


def _same(first: Any, second: Any) -> bool:
    return bool(first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=1e-12))


def _contract_fault(clusterer: Clusterer | None, case: _Case) -> str | None:
    first, second = (_run(clusterer, case).centres for _ in range(2))
    if not _same(first, second):
        return (
            f"the clusterer is not repeatable: it gave {first.tolist()}, then {second.tolist()}\n  for {case}"
        )
    most = getattr(clusterer, "oversample", 1) * case.k
    if most < np.inf and len(first) > math.ceil(most):
        return f"the clusterer returns {len(first)} centres, more than its oversample allows\n  for {case}"
    return None


def _too_costly(clusterer: Clusterer | None, duty: str, case: _Case) -> str | None:
    try:
        found = _run(clusterer, case)
    except ValueError as error:
        if case.under and is_refusal(error):
            return None
        raise
    if found.cost <= case.allowed:
        return None
    return (
        f"the clusterer {duty}: its centres {found.centres.tolist()} cost {found.cost:.6g}, "
        f"where less than {case.allowed:g} is due\n  for {case}"
    )


def _ignored_power(clusterer: Clusterer | None) -> str | None:
    """On skewed points the best centres depend much on the power, so some answer must change with it."""
    skewed = _even(np.column_stack([1.5 ** np.arange(12), np.zeros(12)]))
    for seed in range(_EXAMPLES):
        case = _Case(skewed, 1 + seed % 3, 0.0, seed)
        try:
            low, high = (_run(clusterer, replace(case, power=power)).centres for power in (1.0, 6.0))
        except ValueError as error:
            if is_refusal(error):
                return None
            raise
        if not _same(low, high):
            return None
    return (
        "the clusterer ignores the power, and does not declare ignores_power = True: its centres are the "
        f"same at powers 1 and 6, for every k up to 3\n  for {shown(skewed)}"
    )
