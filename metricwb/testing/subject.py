"""A metric under test: its points, and how a fault speaks of them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from metricwb import registry
from metricwb.base.arrays import Floats, Points, frozen, positions
from metricwb.base.wording import abridged
from metricwb.errors import InputError, PluginError
from metricwb.geometry.abilities import can, is_expensive
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.fitting import fitted_to
from metricwb.inputs.frames import whole_frame
from metricwb.measure import Measure
from metricwb.testing.search import examples_of
from metricwb.testing.strategies import coordinates

INFINITE = 1e200  # Stands for an infinite distance, so that differences are never NaN.
_LONGEST = 70  # Tuned: the characters of a point that is written out.
_MOST_POINTS, _MOST_IF_EXPENSIVE = 200, 48  # Tuned: every triple of so many points is checked.
_MOST_DRAWN = 100  # Tuned: the same for the points of a strategy, which take longer to make.
_SHAPES = ((1,), (2,), (3,), ())
_POWERS = (1.0, 2.0, 3.0)


@dataclass(frozen=True)
class Subject:
    """A metric at power 1.

    Attributes:
        listed: The points that its tester or the metric itself listed, if any.
        generated: Otherwise a strategy for arrays of a few checked points.
    """

    cost: Cost
    listed: Points | None
    generated: st.SearchStrategy[Points] | None = None

    @property
    def is_expensive(self) -> bool:
        """Whether the checks should make few calls."""
        return is_expensive(self.cost.metric)

    @property
    def centre_powers(self) -> tuple[float, ...]:
        """The powers at which the metric's ``centre`` is tested: none, if the engine would never call it."""
        if self.cost.has_sites or not can(self.cost.metric, "centre"):
            return ()
        declared = getattr(self.cost.metric, "powers", None)
        return _POWERS if declared is None else tuple(map(float, declared))

    def table(self, x: Points, y: Points) -> Floats:
        """Return the distances, of which none is infinite."""
        return np.minimum(self.cost.distances(x, y), INFINITE)

    def point(self, points: Points, row: int = 0) -> str:
        """Write a short point out, and name a long one by its row among those listed."""
        text = abridged(points[row])
        if len(text) <= _LONGEST or self.listed is None:
            return text
        place = positions(points[row : row + 1], self.listed)[0]
        return text if place < 0 else f"points[{place}]"

    def pair(self, x: Points, y: Points, table: Floats, i: int, j: int) -> str:
        """Write one entry of a table of distances."""
        value = table[i, j] if table[i, j] < INFINITE else np.inf
        return f"d({self.point(x, i)}, {self.point(y, j)}) = {value:.8g}"

    def measure(self, measure: Measure) -> str:
        """Write a measure so that it can be pasted into code."""
        points = ", ".join(self.point(measure.points, row) for row in range(len(measure)))
        return f"Measure([{points}], {[float(f'{weight:.6g}') for weight in measure.weights]})"


def slack_of(table: Floats) -> float:
    """Return what rounding may change in a table of distances."""
    return ROUNDING * float(table.max(initial=0.0, where=table < INFINITE))


def subject_of(metric: Any, points: Any) -> tuple[Subject, list[Points]]:
    """Return the subject, and a sample of its points: one array for each shape of point that it takes."""
    resolved, name = registry.resolve_metric(metric)
    cost = Cost(resolved, 1.0, name)
    most = _MOST_IF_EXPENSIVE if is_expensive(resolved) else _MOST_POINTS
    if isinstance(points, st.SearchStrategy):
        return _from_strategy(cost, points, most)
    if points is None and hasattr(resolved, "sample_points"):
        points = resolved.sample_points(_MOST_POINTS // 2, np.random.default_rng(0))
    elif points is None and cost.has_sites and cost.compares_points:
        points = cost.sites()
    if points is not None:
        cost = fitted_to(cost, points)
        listed = validation.check_points(whole_frame(points, cost.metric), cost, "the point set")
        return Subject(cost, listed), [sample_of(listed, most)]
    probes = _probes(cost)
    shapes = st.sampled_from([probe.shape[1:] for probe in probes])
    generated = shapes.flatmap(lambda shape: coordinates(shape, 2, 6)).map(partial(_accepted, cost))
    rng, samples = np.random.default_rng(0), []
    for probe in probes:
        sample = _accepted(cost, rng.uniform(-10, 10, (most // 8, *probe.shape[1:])).round(3))
        samples.append(sample if len(sample) and cost.compares_points else probe)
    return Subject(cost, None, generated.filter(len)), samples


def sample_of(points: Points, most: int) -> Points:
    """Return at most so many of the points, always the same ones, in their order."""
    rows = np.random.default_rng(0).choice(len(points), min(len(points), most), replace=False)
    return frozen(points[np.sort(rows)])


def _from_strategy(cost: Cost, one_point: st.SearchStrategy[Any], most: int) -> tuple[Subject, list[Points]]:
    drawn = examples_of(one_point, min(most, _MOST_DRAWN))
    cost = fitted_to(cost, drawn)

    def checked(points: list[Any]) -> Points:
        try:
            return frozen(validation.check_points(points, cost, "the points"))
        except InputError as error:
            raise InputError(
                f"the strategy gave {abridged(points)}, which metric {cost.name!r} refuses ({error}); "
                "it must give one valid point at a time"
            ) from None

    for point in drawn:
        checked([point])
    generated = st.lists(one_point, min_size=1, max_size=6).map(checked)
    return Subject(cost, None, generated), [checked(drawn)]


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
