"""The inequalities between transport costs that every guarantee is built from.

``D(t, P, Q)`` is the rooted cost of moving mass t between P and Q, with marginals at most their weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from metricwb.base.arrays import Points
from metricwb.clustering import trim
from metricwb.geometry.cost import Cost
from metricwb.lp.transport import partial_transport
from metricwb.measure import Measure
from metricwb.metrics import Metric
from metricwb.testing.search import shown
from metricwb.testing.strategies import measures


@dataclass(frozen=True)
class Case:
    """Three measures of mass 1, a power, and a two-sided budget. Q's points also serve as P's centres."""

    p: Measure
    q: Measure
    s: Measure
    power: float
    left: float
    spare: float

    def __str__(self) -> str:
        listed = f"P = {shown(self.p)}, Q = {shown(self.q)}, S = {shown(self.s)}"
        return f"{listed}, power={self.power:g}, outliers=({self.left:g}, {self.spare:g})"


def cases(points: Points) -> st.SearchStrategy[Case]:
    """Generate cases on these points."""
    each = measures(points)
    budgets = st.sampled_from([0.0, 0.1, 0.25])
    return st.builds(Case, each, each, each, st.sampled_from([1.0, 2.0, 1.5, 3.0]), budgets, budgets)


def inequalities(metric: Metric, case: Case) -> Iterator[tuple[str, float, float]]:
    """Yield the name of each statement, then its smaller and its larger side."""
    cost, p, q = Cost(metric, case.power), case.p, case.q
    kept, spare = 1 - case.left, case.spare

    def reach(moved: float, source: Measure, sink: Measure) -> tuple[float, Measure]:
        """Return D, and the part of the source that moves."""
        value, plan = partial_transport(cost(source.points, sink.points), source.weights, sink.weights, moved)
        return value ** (1 / case.power), Measure(source.points, plan.sum(axis=1))

    def d(moved: float, source: Measure, sink: Measure) -> float:
        return reach(moved, source, sink)[0]

    tight, s = (Measure(case.s.points, mass * case.s.weights) for mass in (kept, kept + spare))
    part = Measure(tight.points, kept * trim(case.s.weights, np.arange(len(tight), dtype=float), 0.5))
    yield "inequality (18)", d(kept / 2, p, part), d(kept, p, tight)
    yield "inequality (31)", d(kept, p, q), d(kept, p, tight) + d(kept, q, tight)
    between = Measure(q.points, kept * q.weights)
    yield "inequality (32)", d(kept / 2, p, part), d(kept, p, between) + d(kept / 2, between, part)
    yield "gluing", d(kept - spare, p, q), d(kept, p, s) + d(kept, s, q)

    to_centres = cost(q.points, p.points)
    for left_out, near, far in (
        (0.0, "Lemmas 1 and 7", "Lemmas 2 and 8"),
        (case.left, "Lemmas 3 and 9", "Lemmas 4 and 10"),
    ):
        inliers = trim(p.weights, to_centres.min(axis=0), left_out)
        clustering = Measure(q.points, np.bincount(to_centres.argmin(axis=0), inliers, len(q)))
        allowed = float(inliers @ to_centres.min(axis=0)) ** (1 / case.power) + d(kept, p, s)
        apart, candidate = reach(kept - left_out, clustering, s)
        yield near, apart, allowed
        yield far, d(kept - left_out - spare, q, candidate), d(kept, q, s) + allowed
