"""The conformance check for clusterers."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.clustering import Clusterer
from metricwb.clustering.fit import Clustering, fit
from metricwb.measure import Measure
from metricwb.metrics import Euclidean
from metricwb.metrics.cost import Cost
from metricwb.testing.search import hunt, shown
from metricwb.testing.strategies import measures

_EXAMPLES = 25
_FAR = 1e5
_PLACES = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=8, unique=True)
_SEEDS = st.integers(0, 100)


@dataclass(frozen=True)
class _Case:
    measure: Measure
    k: int
    outliers: float
    seed: int
    #: A cost that any clusterer which does its duty stays below.
    allowed: float = np.inf

    def __str__(self) -> str:
        return f"{shown(self.measure)}, k={self.k}, outliers={self.outliers:g}, seed {self.seed}"


def check_clusterer(clusterer: Any) -> None:
    """Look for a small input in the plane, with squared Euclidean costs, on which a clusterer fails its duty.

    It must return valid centres, take all randomness from the generator that it is given, heed weights,
    leave out a far point that the budget covers, and tell far-apart groups apart. No approximation
    factor is demanded. The search is seeded.

    Args:
        clusterer: A registered name, a clusterer, or a scikit-learn clusterer.

    Raises:
        AssertionError: With a smallest counterexample.

    Example:
        >>> check_clusterer("kmeans")
    """
    resolved = registry.resolve_clusterer(clusterer)
    arbitrary = st.builds(
        _Case, measures(max_size=10), st.integers(1, 4), st.sampled_from([0.0, 0.2]), _SEEDS
    )
    hunt(arbitrary, partial(_unrepeatable, resolved), _EXAMPLES)
    for duty, cases in (
        ("ignores weights", st.builds(_one_heavy, _PLACES, st.integers(0, 7), _SEEDS)),
        ("does not leave outliers out", st.builds(_one_stray, _PLACES, _SEEDS)),
        ("misses a far-apart group", st.builds(_groups, _PLACES, st.integers(2, 3), _SEEDS)),
    ):
        hunt(cases, partial(_too_costly, resolved, duty), _EXAMPLES)


def _one_heavy(places: list[tuple[int, int]], heavy: int, seed: int) -> _Case:
    weights = np.where(np.arange(len(places)) == heavy % len(places), 1e6, 1.0)
    return _Case(Measure(np.array(places, dtype=float), weights / weights.sum()), 1, 0.0, seed, allowed=0.01)


def _one_stray(places: list[tuple[int, int]], seed: int) -> _Case:
    points = np.array([(_FAR, _FAR), *places])
    weights = np.append(0.1, np.full(len(places), 0.9 / len(places)))
    return _Case(Measure(points, weights), 1, 0.15, seed, allowed=1000.0)


def _groups(places: list[tuple[int, int]], k: int, seed: int) -> _Case:
    points = np.vstack([np.add(places, (_FAR * group, 0)) for group in range(k)])
    return _Case(Measure(points, np.full(len(points), 1 / len(points))), k, 0.0, seed, allowed=1000.0)


def _run(clusterer: Clusterer | None, case: _Case) -> Clustering:
    rng = np.random.default_rng(case.seed)
    return fit(clusterer, case.measure, case.k, Cost(Euclidean(), 2.0), case.outliers, rng)


def _unrepeatable(clusterer: Clusterer | None, case: _Case) -> str | None:
    first, second = (_run(clusterer, case).centres for _ in range(2))
    if first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=1e-12):
        return None
    return f"the clusterer is not repeatable: it gave {first.tolist()}, then {second.tolist()}\n  for {case}"


def _too_costly(clusterer: Clusterer | None, duty: str, case: _Case) -> str | None:
    found = _run(clusterer, case)
    if found.cost <= case.allowed:
        return None
    return (
        f"the clusterer {duty}: its centres {found.centres.tolist()} cost {found.cost:.6g}, "
        f"where less than {case.allowed:g} is due\n  for {case}"
    )
