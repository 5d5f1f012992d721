"""Look for a fault in what a metric declares beyond its distances."""

from collections.abc import Iterator
from functools import partial
from itertools import permutations
from typing import Any, cast

import numpy as np

from metricwb.base.arrays import Floats, Points, frozen, joined
from metricwb.geometry.abilities import can
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.base import Geometry
from metricwb.geometry.squared import squared_distances
from metricwb.geometry.tangent import TangentGeometry
from metricwb.measure import Measure
from metricwb.metrics import Minkowski
from metricwb.testing.subject import Subject, slack_of

_CENTRE_SLACK = 1e-3  # Tuned: an iteration may end this share above the best cost.
_GEODESIC_ENDS = 8  # Tuned: every ordered pair of so many points is joined by a geodesic.
_NET_SIZES = (10, 1000)
_POWERS = (1.0, 2.0, 3.0)
_NEEDS = {
    "log": ("exp",),
    "exp": ("log",),
    "from_coordinates": ("to_coordinates",),
    "nonpositive_curvature": ("log", "exp"),
    "powers": ("centre",),
    "center": ("centre",),
}


def declaration_fault(metric: object) -> str | None:
    """Check that no member lacks another, without which it would be ignored."""
    for name, needed in _NEEDS.items():
        value = getattr(metric, name, None)
        is_declared = callable(value) if name not in ("powers", "nonpositive_curvature") else bool(value)
        if is_declared and not can(metric, *needed):
            return f"{name} is of no use without a method named {' and one named '.join(needed)}"
    return None


def centre_powers(metric: object) -> tuple[float, ...]:
    """Return the powers at which a metric's ``centre`` is tested."""
    declared = getattr(metric, "powers", None)
    return (_POWERS if declared is None else tuple(map(float, declared))) if can(metric, "centre") else ()


def coordinates_fault(subject: Subject, slack: float, points: Points) -> str | None:
    """Check ``euclidean``, ``on_sphere``, ``p_norm``, ``to_coordinates`` and ``from_coordinates``."""
    cost, table = subject.cost, subject.table(points, points)
    geometry, d = cost.geometry, partial(subject.pair, points, points, table)
    if geometry.norm is not None:
        normed = Minkowski(geometry.norm).pairwise(points, points)
        claim = "euclidean is True" if geometry.norm == 2 else f"p_norm is {geometry.norm:g}"
        for i, j in np.argwhere(np.abs(table - normed) > slack):
            return f"{claim}, but {d(i, j)} and the straight line is {normed[i, j]:.8g} long"
        if not geometry.fills_space and not np.allclose(np.linalg.norm(points, axis=1), 1):
            return "on_sphere is True, but check_points does not scale the rows to length 1"
    if not can(cost.metric, "to_coordinates"):
        return None
    rows = geometry.to_rows(points)
    apart = np.sqrt(squared_distances(rows, rows))
    for i, j in np.argwhere(apart > table + slack):
        return f"to_coordinates lengthens a distance: {d(i, j)}, but their rows lie {apart[i, j]:.8g} apart"
    if not can(cost.metric, "from_coordinates"):
        return None
    for i, j in np.argwhere(apart < table - slack):
        return f"from_coordinates needs equal distances: {d(i, j)}, but the rows lie {apart[i, j]:.8g} apart"
    means = (rows + np.roll(rows, 1, axis=0)) / 2
    found = subject.table(points, cost.check_atoms(geometry.from_rows(means)))
    for i, j in np.argwhere(np.abs(found - np.sqrt(squared_distances(rows, means))) > 10 * slack):
        return (
            f"from_coordinates does not give the point of a mean of rows: that of {subject.point(points, j)} "
            f"and {subject.point(points, j - 1 if j else len(points) - 1)} lies at another distance from "
            f"{subject.point(points, i)} than its row does"
        )
    return None


def geodesic_fault(subject: Subject, slack: float, points: Points) -> str | None:
    """Check ``log``, ``exp``, and the curvature that ``nonpositive_curvature`` or ``net`` declares."""
    cost, table, name = subject.cost, subject.table(points, points), partial(subject.point, points)
    geometry = TangentGeometry(cost.metric, 1.0, cost.name)
    is_nonpositive = bool(getattr(cost.metric, "nonpositive_curvature", False))
    has_net = can(cost.metric, "net")
    for i, j in permutations(range(min(len(points), _GEODESIC_ENDS)), 2):
        base, length = points[i : i + 1], table[i, j]
        vector = geometry.logs(points[j : j + 1], base)[0]
        ends = cost.check_atoms(joined([geometry.exp(vector, base), geometry.exp(vector / 2, base)]))
        to_end, to_middle = subject.table(points, ends).T
        if to_end[j] > slack:
            return f"exp does not undo log: from the base {name(i)} it misses {name(j)} by {to_end[j]:.8g}"
        if np.abs(to_middle[[i, j]] - length / 2).max() > slack:
            return f"exp of half the log does not lie halfway from {name(i)} to {name(j)}"
        # The inequality of Bruhat and Tits holds in just those spaces whose curvature is never positive.
        flat = np.maximum((table[i] ** 2 + table[j] ** 2) / 2 - length**2 / 4, 0)
        for third in np.flatnonzero(is_nonpositive & (to_middle**2 > flat + slack * table.max())).tolist():
            return (
                f"nonpositive_curvature is True, but {name(third)} lies {to_middle[third]:.8g} from the "
                f"middle of {name(i)} and {name(j)}, where flat space allows {flat[third] ** 0.5:.8g}"
            )
        for third in np.flatnonzero(has_net & (to_middle**2 < flat - slack * table.max())).tolist():
            return (
                f"net allows no negative curvature, but {name(third)} lies {to_middle[third]:.8g} "
                f"from the middle of {name(i)} and {name(j)}, and in flat space {flat[third] ** 0.5:.8g}"
            )
    return None


def net_fault(subject: Subject, points: Points) -> str | None:
    """Check that ``net`` leaves no point farther away than it says."""
    for count in _NET_SIZES:
        net, radius = cast(Any, subject.cost.metric).net(count)
        gaps = subject.table(points, subject.cost.check_atoms(net)).min(axis=1)
        for row in np.flatnonzero(gaps > radius * (1 + ROUNDING)).tolist():
            point = subject.point(points, row)
            return f"net({count}) has the radius {radius:.8g}, but {point} lies {gaps[row]:.8g} from it"
    return None


def centre_fault(subject: Subject, measure: Measure, power: float) -> str | None:
    """Check ``centre`` for weights of several totals, and from a start.

    Without the triangle inequality the best centre is mostly out of reach, so it need only beat some point.
    """
    cost, points, weights = subject.cost, frozen(measure.points), frozen(measure.weights)
    rivals = (
        points
        if cost.declared_metric is False
        else joined([points, *_other_centres(subject, measure, power)])
    )
    costs = subject.table(points, rivals).T ** power @ weights
    rival = int(costs.argmax() if cost.declared_metric is False else costs.argmin())
    rounding = max(ROUNDING, slack_of(subject.table(rivals, rivals))) ** power
    for total, start in ((1.0, None), (8.0, None), (1e-3, None), (1.0, rivals[rival : rival + 1])):
        centre = cost.check_atoms(_centre(subject, points, total * weights, power, start))
        paid = float(subject.table(points, centre)[:, 0] ** power @ weights)
        if paid > costs[rival] * (1 + _CENTRE_SLACK) + rounding:
            case = "" if total == 1 else f", when the weights sum to {total:g}"
            case += "" if start is None else ", when it starts from the better one"
            advice = "; if it is right only at some powers, list those in the attribute powers" * (power != 2)
            return (
                f"the centre for power {power:g} is not the best point{case}: {subject.point(centre)} costs "
                f"{paid:.8g}, but {subject.point(rivals, rival)} costs {costs[rival]:.8g}{advice}\n"
                f"  for {subject.measure(measure)}"
            )
    return None


def _centre(
    subject: Subject, points: Points, weights: Floats, power: float, start: Points | None = None
) -> Points:
    """Ask the metric itself, through a geometry that remembers nothing yet."""
    return Geometry(subject.cost.metric, power, subject.cost.name).centre(points, frozen(weights), start)


def _other_centres(subject: Subject, measure: Measure, power: float) -> Iterator[Points]:
    """Yield the metric's answers to related questions, as those are sure to be points of its space."""
    points, weights = frozen(measure.points), measure.weights
    for other in centre_powers(subject.cost.metric):
        yield _centre(subject, points, weights, other)
    for tilted in (weights**2, weights**0.5):
        yield _centre(subject, points, tilted / tilted.sum(), power)
    # Repeating a point weighs it, also for a centre that takes no notice of weights.
    repeated = np.repeat(points, np.ceil(4 * weights / weights.max()).astype(np.int64), axis=0)
    yield _centre(subject, repeated, np.full(len(repeated), 1 / len(repeated)), power)
