"""Look for a point that costs less than a metric's ``centre``.

The kit cannot make up points of an unknown space. So the rivals are the given points, the metric's answers
to related questions, and the centres that follow from its other abilities.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points, frozen, joined
from metricwb.geometry.abilities import can
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.base import Geometry
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure
from metricwb.testing.subject import Subject, sample_of, slack_of

_CENTRE_SLACK = 1e-3  # Tuned: an iteration may end this share above the best cost.
_HEURISTIC_SLACK = 0.25  # Tuned: a heuristic may end this share above the costliest point of the cell.
_MANY, _MANY_IF_EXPENSIVE = 2503, 131  # Tuned: the rows of a large cell.
_MOST_PAIRED = 60  # Tuned.
_PAIRS = 4  # Tuned: the pairs that are tried, of those that another point serves best.
_STEP_SHARES = (0.3, 0.05)  # Tuned: the weights of a point that draws a centre towards it.


def centre_fault(subject: Subject, measure: Measure, power: float) -> str | None:
    """Check ``centre`` for weights of several totals, and from a start."""
    points, weights = frozen(measure.points), frozen(measure.weights)
    is_heuristic = _is_heuristic(subject)
    rivals = points if is_heuristic else joined([points, *_other_centres(subject, measure, power)])
    costs = subject.table(points, rivals).T ** power @ weights
    rival = int(costs.argmax() if is_heuristic else costs.argmin())
    rounding = max(ROUNDING, slack_of(subject.table(rivals, rivals))) ** power
    worst = int(costs[: len(points)].argmax())
    variants = [
        ("", 1.0, None),
        (", when the weights sum to 8", 8.0, None),
        (", when the weights sum to 0.001", 1e-3, None),
        (", when it starts from the better one", 1.0, rivals[rival : rival + 1]),
    ]
    if _is_convex(subject):  # Elsewhere a start may rightly lead to a local minimum.
        variants.append((f", when it starts from {subject.point(points, worst)}", 1.0, points[[worst]]))
    for case, total, start in variants:
        centre = subject.cost.check_atoms(_centre(subject, points, total * weights, power, start))
        paid = float(subject.table(points, centre)[:, 0] ** power @ weights)
        if paid > costs[rival] * (1 + (_HEURISTIC_SLACK if is_heuristic else _CENTRE_SLACK)) + rounding:
            advice = ""
            if power != 2:
                advice = "; if it is right only at some powers, list those in the attribute powers"
            return (
                f"the centre for power {power:g} is not the best point{case}: {subject.point(centre)} costs "
                f"{paid:.8g}, but {subject.point(rivals, rival)} costs {costs[rival]:.8g}{advice}\n"
                f"  for {subject.measure(measure)}"
            )
    return None


def cell_fault(subject: Subject, points: Points, power: float) -> str | None:
    """Check cells of many rows, sorted and unevenly weighted, against the same mass on a few rows."""
    far = int(subject.table(points[:1], points)[0].argmax())
    pair = frozen(points[[0, far]])
    apart = subject.table(pair, pair)
    count = _MANY_IF_EXPENSIVE if subject.is_expensive else _MANY
    # The first nine tenths of the rows hold one point, and the last hold the other and nearly all the mass.
    is_last = np.arange(count) >= 0.9 * count
    for ends in (0, 1), (1, 0):
        rows, weights = np.where(is_last, ends[1], ends[0]), np.where(is_last, 1e3, 1.0)
        centre = subject.cost.check_atoms(_centre(subject, frozen(pair[rows]), weights, power))
        masses = np.bincount(rows, weights) / weights.sum()
        paid = float(subject.table(pair, centre)[:, 0] ** power @ masses)
        at_heavy, at_light = (apart[:, end] ** power @ masses for end in ends[::-1])
        allowed = at_heavy * (1 + 10 * _CENTRE_SLACK) + slack_of(apart) ** power
        if _is_heuristic(subject):
            allowed = max(allowed, (at_heavy + at_light) / 2)
        if paid > allowed:
            return (
                f"the centre for power {power:g} is not the best point of {count:,} rows: "
                f"{subject.point(centre)} costs {paid:.8g}, but {subject.point(pair, ends[1])}, which fills "
                f"the last tenth of the rows and has 99% of the weight, costs {at_heavy:.8g}"
            )
    return None


def pair_fault(subject: Subject, points: Points, power: float) -> str | None:
    """Check the centres of pairs against all the points, of which some may lie between the two."""
    if _is_heuristic(subject) or subject.is_expensive:
        return None
    points = sample_of(points, _MOST_PAIRED)
    table = subject.table(points, points)
    weights = np.array([0.55, 0.45])
    first, second = np.triu_indices(len(points), 1)
    costs = weights[0] * table[first] ** power + weights[1] * table[second] ** power
    at_an_end = np.minimum(costs[np.arange(len(first)), first], costs[np.arange(len(first)), second])
    for pair in np.argsort(costs.min(axis=1) / np.maximum(at_an_end, ROUNDING**power))[:_PAIRS]:
        two = frozen(points[[first[pair], second[pair]]])
        rival = int(costs[pair].argmin())
        centre = subject.cost.check_atoms(_centre(subject, two, weights, power))
        paid = float(subject.table(two, centre)[:, 0] ** power @ weights)
        if paid > costs[pair, rival] * (1 + _CENTRE_SLACK) + max(ROUNDING, slack_of(table)) ** power:
            return (
                f"the centre for power {power:g} is not the best point: {subject.point(centre)} costs "
                f"{paid:.8g}, but {subject.point(points, rival)} costs {costs[pair, rival]:.8g}\n"
                f"  for {subject.measure(Measure(two, weights))}"
            )
    return None


def some_centres(subject: Subject, points: Points) -> Points:
    """Return a few centres of these points. They are atoms, so the axioms must hold for them too."""
    rng = np.random.default_rng(0)
    cells = [points[rng.integers(len(points), size=3)] for _ in range(3 if subject.is_expensive else 8)]
    power = subject.centre_powers[-1]
    return joined([_centre(subject, frozen(cell), rng.uniform(1, 2, 3), power) for cell in cells])


def _is_heuristic(subject: Subject) -> bool:
    """Without the triangle inequality, or in a part of the space, the best centre is mostly out of reach."""
    return subject.cost.declared_metric is False or subject.cost.atoms_are_centres


def _is_convex(subject: Subject) -> bool:
    geometry = subject.cost.geometry
    is_flat = geometry.fills_space or geometry.has_isometry
    return is_flat or bool(getattr(subject.cost.metric, "nonpositive_curvature", False))


def _centre(
    subject: Subject, points: Points, weights: Floats, power: float, start: Points | None = None
) -> Points:
    """Ask the metric itself, through a geometry that remembers nothing yet."""
    return Geometry(subject.cost.metric, power, subject.cost.name).centre(points, frozen(weights), start)


def _other_centres(subject: Subject, measure: Measure, power: float) -> Iterator[Points]:
    points, weights = frozen(measure.points), measure.weights
    for other in subject.centre_powers:
        yield _centre(subject, points, weights, other)
    for tilted in (weights**2, weights**0.5):
        yield _centre(subject, points, tilted / tilted.sum(), power)
    # Repeating a point weighs it, also for a centre that takes no notice of weights.
    repeated = np.repeat(points, np.ceil(4 * weights / weights.max()).astype(np.int64), axis=0)
    yield _centre(subject, repeated, np.full(len(repeated), 1 / len(repeated)), power)
    if subject.is_expensive:
        return
    own = _centre(subject, points, weights, power)
    # The centre of the answer and one point lies a step from the answer towards that point.
    for row in range(len(points)) if own.shape[1:] == points.shape[1:] else ():
        for share in _STEP_SHARES:
            two = frozen(joined([own, points[row : row + 1]]))
            yield _centre(subject, two, np.array([1 - share, share]), subject.centre_powers[-1])
    derived = Cost(_WithoutCentre(subject.cost.metric), power, subject.cost.name).geometry
    if derived.has_centres and not can(derived.metric, "centre") and _is_convex(subject):
        yield subject.cost.check_atoms(derived.centre(points, weights))


class _WithoutCentre:
    """A metric with all its abilities but ``centre``."""

    def __init__(self, metric: Any) -> None:
        self._metric = metric

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("centre", "powers"):
            raise AttributeError(name)
        return getattr(self._metric, name)

    def pairwise(self, x: Points, y: Points) -> Floats:
        distances: Floats = self._metric.pairwise(x, y)
        return distances
