"""The inputs on which clusterers and methods are held to their duties (``duties.py``): one measure each."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.measure import Measure
from metricwb.metrics import Euclidean, scipy_metric
from metricwb.metrics.function import FunctionMetric
from metricwb.testing.duties import Comparison
from metricwb.testing.search import shown

#: The distance between groups that no clusterer or method may confuse, whose own points lie within 10.
FAR = 1e5
#: Above the cost of any atoms among near points, and far below that of one atom in the wrong group.
ALLOWED = 1000.0
MANY_ROWS, _MANY_GROUPS = 2103, 36  # Tuned.
_LIGHT = 1e-4  # The weight of a point that is there only so that a medoid can lie on it.


@dataclass(frozen=True)
class Case:
    """A clustering problem. ``under`` names the metric, unless it is the Euclidean one."""

    measure: Measure
    k: int
    outliers: float = 0.0
    metric: Any = field(default_factory=Euclidean)
    power: float = 2.0
    under: str = ""

    def __str__(self) -> str:
        under = f", under {self.under}" if self.under else ""
        return f"{shown(self.measure)}, k={self.k}, outliers={self.outliers:g}, power={self.power:g}{under}"


@dataclass(frozen=True)
class Stops:
    """Numbers on a line, with atoms only at some places."""

    places: list[float]

    def sites(self) -> Points:
        return np.array(self.places)

    def pairwise(self, x: Points, y: Points) -> Floats:
        return np.abs(np.subtract.outer(x, y), dtype=np.float64)


@dataclass(frozen=True)
class Tariff:
    """Costs from the clients 0, 1, 2 ... to three depots. Even clients are near one, and odd ones another."""

    compares_points: ClassVar[bool] = False

    def sites(self) -> Points:
        return np.array([100, 101, 102])

    def pairwise(self, x: Points, y: Points) -> Floats:
        if np.isin(x, self.sites()).any() or not np.isin(y, self.sites()).all():
            raise TypeError("compares_points is False, so pairwise takes only points, and then sites")
        return np.where(np.equal.outer(101 + np.asarray(x) % 2, y), 1.0, FAR)


@dataclass(frozen=True)
class Clockwise:
    """Numbers on a one-way ring. A ``direction`` of -1 reverses it."""

    length: float
    direction: int = 1
    symmetric: ClassVar[bool] = False

    def pairwise(self, x: Points, y: Points) -> Floats:
        return np.asarray(-self.direction * np.subtract.outer(x, y) % self.length, dtype=np.float64)


class Torus:
    """Rows of numbers, each of which wraps round at ``FAR``."""

    symmetric = is_metric = True

    def pairwise(self, x: Points, y: Points) -> Floats:
        apart = np.abs(x[:, None] - y) % FAR
        return np.asarray(np.linalg.norm(np.minimum(apart, FAR - apart), axis=2))


def word_distance(first: str, second: str) -> float:
    """Count the letters that only one of two words has. A word in capitals is far from any that is not."""
    return len(set(first) ^ set(second)) + FAR * (first.isupper() != second.isupper())


def weighted(points: Any, weights: Any = 1.0) -> Measure:
    """Return a measure of mass 1."""
    masses = np.broadcast_to(np.asarray(weights, dtype=np.float64), len(points))
    return Measure(np.asarray(points), masses / masses.sum())


def _on_line(places: Any, weights: Any = 1.0) -> Measure:
    """Return points on a line in the plane."""
    return weighted(np.column_stack([places, np.zeros(len(places))]).astype(np.float64), weights)


def planted_cases() -> Iterator[tuple[str, Case]]:
    """Yield Euclidean cases that cost less than ``ALLOWED``, each with the duty that it tests."""
    square = np.array([[0.0, 0.0], [3.0, 0.0], [0.0, 4.0], [3.0, 4.0]])
    yield "fails on a single point", Case(weighted(square[3:]), 1)
    yield "fails on equal points", Case(weighted(square[[3, 3, 3]]), 2)
    yield "fails with k above the number of distinct points", Case(weighted(FAR * square[[0, 0, 1, 1, 1]]), 4)
    yield "fails with as many atoms as points", Case(weighted(FAR * square), 4)
    for rows in (
        np.array([[0.0], [1.0], [FAR], [FAR + 1]]),
        FAR * np.eye(4, 9)[[0, 0, 3, 3]] * np.arange(1, 10),
    ):
        yield f"misses a far-apart group in dimension {rows.shape[1]}", Case(weighted(rows), 2)
    two_groups = np.vstack([square, square + FAR])
    yield "misses a far-apart group in float32", Case(weighted(two_groups.astype(np.float32)), 2)
    yield "misses a far-apart group that is light", Case(weighted(two_groups, [1] * 4 + [0.01] * 4), 2)
    corners = FAR * np.column_stack(np.divmod(np.arange(_MANY_GROUPS), 6)).astype(np.float64)
    many_groups = weighted(np.repeat(corners, 2, axis=0))
    yield f"misses one of {_MANY_GROUPS} far-apart groups", Case(many_groups, _MANY_GROUPS)
    # The groups come one after another, and the last begins after row 2,048.
    group = np.searchsorted([1000, MANY_ROWS - 50], np.arange(MANY_ROWS), side="right")
    rows = FAR * square[group] + np.arange(MANY_ROWS)[:, None] % 2
    weights = 1 / np.bincount(group)[group]
    yield f"misses a far-apart group among {MANY_ROWS:,} rows", Case(weighted(rows, weights), 3)
    noisy = weighted(np.vstack([square, FAR + np.arange(24).reshape(12, 2)]), [0.2] * 4 + [0.2 / 12] * 12)
    yield "does not leave out many light outliers", Case(noisy, 1, 0.21)
    repeats = _on_line([FAR] + [0] * 90, [10] + [1] * 90)
    yield "does not add up the weights of equal points", Case(repeats, 1, 0.11)
    for heavy in 0, MANY_ROWS - 1:
        weights = np.where(group == group[heavy], 1e12, 1.0)
        yield f"ignores weights among {MANY_ROWS:,} rows", Case(weighted(rows, weights), 1)


def outlier_comparisons() -> Iterator[Comparison[Case]]:
    """Yield comparisons that test how much mass is left out."""
    between = np.linspace(0, 10, 21)[1:-1]
    ladder, light = [0, *between, 10], [_LIGHT] * len(between)
    removed = "with the outliers removed beforehand"
    # The outliers are one heavy point, or many light ones. Either moves a mean, a medoid and a median.
    for count in 1, 60:
        clean = Case(_on_line(ladder, [0.45, *light, 0.22]), 1)
        noise = [0.33 / count] * count
        noisy = Case(_on_line([*ladder, *(100 + np.arange(count))], [0.45, *light, 0.22, *noise]), 1, 0.33)
        duty = "does not leave out the mass of the budget, whatever the number of points that hold it"
        yield Comparison(
            duty, noisy, removed, clean, factor=1.8
        )  # The heaviest point costs 1.5 times the mean.
    # The far end holds more than the budget, in many points, so a part of it must count.
    ends = [*ladder[:-1], *np.linspace(10, 10.01, 20)]
    case = Case(_on_line(ends, [0.6, *light, *[0.02] * 20]), 1, 0.28)
    yield Comparison("leaves out more than the budget", case, "with half of it", replace(case, outliers=0.14))
    yield Comparison("leaves out less than the budget", case, "with twice that", replace(case, outliers=0.56))


def outlier_pairs() -> list[tuple[Case, Case]]:
    """Return cases with several atoms, each with and without a budget that changes the best atoms."""
    rng = np.random.default_rng(0)
    cases = [Case(_on_line([0, 1, 10, 11, 1000]), 2, 0.2)]
    for k in 2, 3, 2, 3:
        groups = rng.normal(size=(8 * k, 2)) + 20 * np.repeat(np.eye(3, 2)[:k], 8, axis=0)
        cases.append(Case(weighted(np.vstack([groups, rng.normal(60, 30, size=(2 * k, 2))])), k, 0.2))
    return [(case, replace(case, outliers=0.0)) for case in cases]


def weight_comparisons() -> Iterator[Comparison[Case]]:
    """Yield comparisons that test how the weights enter."""
    places = np.linspace(0, 10, 21)
    weights = np.array([0.85, *[_LIGHT] * 19, 0.15])
    case = Case(_on_line(places, weights), 1)
    changes = {"their squares": weights**2, "their roots": weights**0.5, "them reversed": weights[::-1]}
    for change, other in changes.items():
        yield Comparison("misuses the weights", case, f"with {change}", Case(_on_line(places, other), 1))


def power_comparisons() -> Iterator[Comparison[Case]]:
    """Yield comparisons that test how the power enters."""
    measure = _on_line(np.linspace(0, 10, 41), [0.8, *[_LIGHT] * 39, 0.2])
    for power, other in (1.0, 2.0), (2.0, 1.0), (2.0, 4.0), (4.0, 2.0), (4.0, 1.0):
        case = Case(measure, 1, power=power)
        yield Comparison("misuses the power", case, f"at power {other:g}", replace(case, power=other))


def power_pairs() -> list[tuple[Case, Case]]:
    """Return cases at the powers 1 and 6. On skewed points the best atoms depend much on the power."""
    skewed = _on_line(1.5 ** np.arange(12))
    return [(Case(skewed, k, power=1.0), Case(skewed, k, power=6.0)) for k in (1, 2, 3)]


def direction_comparison() -> Comparison[Case]:
    """Return a comparison on a one-way metric, under which the last point is the only good atom."""
    case = Case(
        weighted([0.0, 1.0, 2.0, 3.0]), 1, metric=Clockwise(1000), under="a one-way ring of length 1000"
    )
    duty = "measures from the atom to the point, and not from the point to the atom"
    return Comparison(duty, case, "on the reversed ring", replace(case, metric=Clockwise(1000, -1)))


def metric_cases() -> Iterator[Case]:
    """Yield cases that cost less than ``ALLOWED`` under their metric, but mislead in their coordinates."""
    variances = [100.0**2, FAR**-2]
    stretched = np.array([(100.0 * x, row) for x in range(4) for row in (0, 1)])
    under = f"scipy_metric('seuclidean', V={variances})"
    yield Case(weighted(stretched), 2, metric=scipy_metric("seuclidean", V=variances), under=under)
    words = ["a", "ab", "c", "A", "AB", "C"]
    under = "a metric that puts capitals far from small letters"
    yield Case(weighted(words), 2, metric=FunctionMetric(word_distance), under=under)
    across = np.array([[1, 0], [2, 0], [FAR - 1, 0], [FAR - 2, 0], [FAR / 4, 0], [FAR / 4 + 1, 0]])
    under = f"coordinates that wrap round at {FAR:g}, without a centre"
    yield Case(weighted(across), 2, metric=Torus(), under=under)
    yield Case(weighted(across[:4].astype(np.int64)), 1, metric=Torus(), under=under)


def scattered(size: int, k: int, seed: int) -> Case:
    """Return points without structure, on which the answer of a heuristic depends on its random numbers."""
    rng = np.random.default_rng(seed)
    return Case(weighted(rng.random((size, 2)), rng.uniform(1, 2, size)), k, 0.1)
