"""The best of the bounds that are valid for a problem, within a budget of work."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from metricwb.base.arrays import Points, joined, positions
from metricwb.base.progress import silent
from metricwb.bounds import work
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.boxes import box_bound, most_points
from metricwb.bounds.bracket import snapped
from metricwb.bounds.lagrangian import relax
from metricwb.bounds.parts import most_whole, part_size, semidefinite_bound, unbalanced_cost
from metricwb.bounds.projection import projected
from metricwb.bounds.simple import pair_arcs, pair_bound, snapping_loss, unlimited_bound
from metricwb.bounds.smoothed import listed_sites
from metricwb.engine.polishing import polished
from metricwb.engine.shrink import coarsened, essential
from metricwb.geometry.abilities import can
from metricwb.lp.constraints import Capacity
from metricwb.problem import Problem

#: A limit of correctness: it covers the rounding of the distances themselves.
_ROUNDING = 1e-9
_ON_BOXES = "the Lagrangian bound on boxes"

# All tuned. Sizes are for effort 1.
_GOOD_ENOUGH = 0.97  # No further costly bound is tried once one reaches this share of the incumbent's cost.
_SHARP = 0.99  # The same share for the bound on boxes, which mostly comes closer.
_MOST_MERGED = 300_000  # Equal points are sought among at most so many.
_BOX_DIMENSIONS = 7
# Other costs have no semidefinite bound, so boxes take more dimensions if the points are few.
_MORE_BOX_DIMENSIONS, _FEW_POINTS = 10, 3000
_WORK_OF_PROJECTION = 0.5
# From this dimension on, the semidefinite bound on all points mostly wins, so boxes get less work.
_SEMIDEFINITE_DIMENSIONS, _WORK_OF_SECOND_BEST = 5, 0.1
# The shares of the incumbent's cost that the semidefinite bound reaches on parts, and after merging points.
_RATIO_OF_PARTS, _RATIO_OF_MERGING = 0.7, 0.6
_MOST_BOX_POINTS = 200_000
_MOST_OWN_POINTS = 5600
_MOST_NET_POINTS = 40_000
_LEAST_POINTS = 20  # Merging onto fewer saves no time.
_COARSENING_PAIRS = 2e9
_LP_ARCS = 2e6
_MOVES, _LEAST_SAVING = 10, 2e-4  # Of the incumbent, once it is mapped to coordinates.
# Without the triangle inequality points cannot be merged, so distances may take this much longer.
_NO_CHOICE = 4


class Bound(NamedTuple):
    """A cost that no k atoms undercut, and the name of the bound that proves it."""

    value: float
    name: str
    needs_triangle: bool = False


NO_BOUND = Bound(0.0, "no bound")


def best_bound(problem: Problem, k: int, guess: Points, rng: np.random.Generator, effort: float) -> float:
    """Return the value of :func:`strongest`, and report no progress."""
    return strongest(replace(problem, report=silent), k, guess, rng, effort).value


def strongest(problem: Problem, k: int, guess: Points, rng: np.random.Generator, effort: float) -> Bound:
    """Return the highest bound. ``guess``, a good answer to the problem, only guides the search."""
    if problem.cost.has_centre and (geometry := problem.cost.geometry).has_isometry:
        problem, guess = problem.mapped(geometry.to_rows), geometry.to_rows(guess)
    if sum(problem.sizes) <= _MOST_MERGED:
        problem = essential(problem)
    posed = BoundProblem.of(problem, k, guess)
    if posed.upper == 0:
        return NO_BOUND
    if problem.cost.has_centre:
        problem.cost.probe_with(guess)
    contest = _Contest(posed, rng, effort)
    if posed.free == 0:
        contest.enter("the exact weights of the kept atoms", lambda _: posed.upper * (1 - posed.solution.gap))
    elif not contest.on_sites(problem):
        contest.anywhere()
    if contest.best.needs_triangle:
        problem.cost.warn_if_undeclared(contest.best.name)
    return contest.best._replace(value=contest.best.value * (1 - _ROUNDING))


def effort_for_all_points(problem: Problem, k: int) -> float:
    """Return an effort at which a bound on sites or on the points can take every point as it is."""
    size, cost = sum(problem.sizes), problem.cost
    sites = len(cost.sites()) if cost.has_sites else size
    for_distances = work.table_work(problem, sites, size) / work.table_budget(1)
    if cost.has_centre:
        return max(for_distances, (size / _MOST_OWN_POINTS) ** 2)
    if not cost.is_metric:
        return for_distances / _NO_CHOICE
    return max(for_distances, size * min(sites, listed_sites(k)) / work.most_held(1))


class _Contest:
    """Tries the bounds in turn, and skips those that cannot beat the best so far."""

    def __init__(self, posed: BoundProblem, rng: np.random.Generator, effort: float) -> None:
        self._posed, self._rng, self._effort = posed, rng, effort
        self._problem, self._size = posed.problem, sum(posed.problem.sizes)
        self._work = work.budget(self._size, effort)
        self.best = NO_BOUND

    def enter(
        self,
        name: str,
        bound: Callable[[Callable[[float], None]], float],
        error: float = 0.0,
        rounding: float = 0.0,
        needs_triangle: bool = False,
    ) -> None:
        """Run a bound, which takes a report of progress.

        ``error`` is the most that merging points has changed a rooted cost, and ``rounding`` a projection.
        """
        report, power = partial(self._problem.report, name.removeprefix("the ")), self._problem.power
        report(0.0)
        value = max(0.0, bound(report))
        if error or rounding:
            value = max(0.0, value ** (1 / power) - error - rounding) ** power
        if value > self.best.value:
            name = f"{name}, after merging near points" if error else name
            self.best = Bound(float(value), name, needs_triangle or error > 0)

    @property
    def _unsettled(self) -> bool:
        return self.best.value < _GOOD_ENOUGH * self._posed.upper

    def _hopeful(self, most: float, error: float) -> bool:
        """Say whether a bound of at most this, on a stand-in with this error, could be the best."""
        root = 1 / self._problem.power
        return bool(most**root - error > self.best.value**root)

    def _stand_in(self, posed: BoundProblem, most: float) -> tuple[BoundProblem, float]:
        """Return the bound problem on at most so many points, and the most that a rooted cost changes."""
        most = max(most, _LEAST_POINTS)
        if sum(posed.problem.sizes) <= most:
            return posed, 0.0
        small, error = coarsened(posed.problem, most, self._rng)
        return BoundProblem.of(essential(small), posed.k, posed.incumbent), error

    def _coarsening_limit(self) -> float:
        return _COARSENING_PAIRS * self._effort * len(self._problem.sizes) / self._size

    def on_sites(self, whole: Problem) -> bool:
        """Bound atoms from a finite list. Return whether the points were taken as they are."""
        problem, posed, cost = self._problem, self._posed, self._problem.cost
        distances = work.table_budget(self._effort) * (1 if cost.is_metric else _NO_CHOICE)
        if problem.cost.has_centre or not (
            cost.has_sites or self._size <= 4 * work.affordable_square(problem, distances)
        ):
            return False
        sites, held = whole.permitted_atoms(), work.most_held(self._effort)
        if posed.kept and cost.has_sites and problem.constraints.is_limited:
            vacant = positions(sites, posed.incumbent[: posed.kept]) < 0  # A site holds one atom.
            sites = sites[vacant] if vacant.any() else sites
        most = work.affordable_points(problem, len(sites), distances)
        most = min(most, held / min(len(sites), listed_sites(posed.k))) if cost.is_metric else most
        error = 0.0
        if self._size > most:
            most = min(most / 2, self._coarsening_limit())  # Merging needs distances too.
            if not cost.is_metric or 4 * most < min(
                _MOST_OWN_POINTS, work.affordable_square(problem, distances / 2)
            ):
                return False
            posed, error = self._stand_in(posed, most)
        if self._hopeful(posed.upper, error):
            # Only a list of sites says that each holds one atom. Without limits a second atom gains nothing.
            repeats = problem.constraints.is_limited and not cost.has_sites
            held = max(int(held / len(posed.pool)), listed_sites(posed.k))
            self._relax("the Lagrangian bound on the sites", posed, sites, repeats, held, error=error)
        return error == 0

    def _relax(
        self,
        name: str,
        posed: BoundProblem,
        sites: Points,
        repeats: bool,
        held: int | None,
        error: float,
        loss: float = 1.0,
    ) -> None:
        steps = partial(relax, posed, sites, self._work, repeats=repeats, most_held=held)
        self.enter(name, lambda report: steps(report=report).bound / loss, error, needs_triangle=loss > 1)
        # The Lagrangian bound at its best is no lower, but converges slowly when most sites may be atoms.
        arcs = len(sites) * len(posed.pool)
        if (
            10 * posed.k >= len(sites)
            and arcs <= _LP_ARCS
            and not posed.problem.constraints.is_loose
            and self._hopeful(0.999 * posed.upper / loss, error)
        ):
            every = joined([posed.incumbent[: posed.kept], sites])
            self.enter(
                "the bound without a limit on k",
                lambda _: unlimited_bound(posed.pool, every) / loss,
                error,
                needs_triangle=loss > 1,
            )

    def anywhere(self) -> None:
        """Bound atoms that may lie anywhere."""
        cost, capacity = self._problem.cost, self._problem.capacity
        if capacity is not None and capacity.sites is not None:  # Any place gets the greatest capacity.
            self._problem = replace(self._problem, capacity=Capacity(float(np.max(capacity.amounts))))
            self._posed = BoundProblem.of(self._problem, self._posed.k, self._posed.incumbent)
        all_pairs = cost.is_metric and pair_arcs(self._problem) <= _LP_ARCS * self._effort
        if all_pairs:
            self._pairs(self._posed, 0.0)
        if self.best.value < _SHARP * self._posed.upper:
            self._in_chart() if cost.geometry.norm is None else self._in_coordinates()
        if self._unsettled and cost.power == 2 and can(cost.metric, "net"):
            self._on_net()
        if self._unsettled and cost.is_metric:
            self._by_triangle_inequality(with_pairs=not all_pairs)

    def _in_chart(self) -> None:
        """A chart maps any answer to one that costs no more, so a bound on the image holds here too."""
        posed, pooled = self._posed, self._problem.pooled
        points = joined([pooled.points, posed.incumbent[: posed.kept]])
        chart = self._problem.cost.chart(points, np.append(pooled.weights, np.zeros(posed.kept)))
        if chart is None:
            return
        # A bound stops when it nears its incumbent, and the image has better atoms than the images of ours.
        flat = self._problem.mapped(chart)
        image = BoundProblem(
            flat, posed.k, *polished(flat, chart(posed.incumbent), None, _MOVES, _LEAST_SAVING)
        )
        if image.upper > self.best.value:
            contest = _Contest(image, self._rng, self._effort)
            contest.anywhere()
            if contest.best.value > self.best.value:
                self.best = Bound(contest.best.value, f"{contest.best.name}, in the metric's coordinates")

    def _on_net(self) -> None:
        """Where curvature is never negative, moving a centre by r adds at most r**2 to a mean cost."""
        posed, error = self._stand_in(self._posed, min(_MOST_OWN_POINTS, self._coarsening_limit()))
        problem = posed.problem
        affordable = work.affordable_points(problem, len(posed.pool), work.table_budget(self._effort))
        sites, radius = cast(Any, problem.metric).net(int(min(_MOST_NET_POINTS * self._effort, affordable)))
        loss = (1 - problem.outliers[0]) * radius**2
        if self._hopeful(max(0.0, posed.upper - loss), error):
            held = max(int(work.most_held(self._effort) / len(posed.pool)), listed_sites(posed.k))
            sites, repeats = problem.cost.check_atoms(sites), problem.constraints.is_limited
            steps = partial(relax, posed, sites, self._work, repeats=repeats, most_held=held)
            self.enter(
                "the Lagrangian bound on a net", lambda report: steps(report=report).bound - loss, error
            )

    def _pairs(self, posed: BoundProblem, error: float) -> None:
        arcs = _LP_ARCS * self._effort
        bound = partial(pair_bound, posed.problem, arcs)
        self.enter("the bound from pairs of measures", bound, error, needs_triangle=True)

    def _in_coordinates(self) -> None:
        problem = self._problem
        squared = problem.cost.geometry.norm == problem.power == 2
        corners = [
            extreme(measure.points, axis=0) for measure in problem.measures for extreme in (np.min, np.max)
        ]
        dimension = np.count_nonzero(np.ptp(corners, axis=0))
        size = part_size(self._size, len(corners[0]), self._posed.free, self._work)
        most = _BOX_DIMENSIONS if squared or self._size > _FEW_POINTS else _MORE_BOX_DIMENSIONS
        if dimension <= most:
            is_second_best = squared and size >= self._size and dimension >= _SEMIDEFINITE_DIMENSIONS
            self._boxes(_ON_BOXES, self._posed, _WORK_OF_SECOND_BEST if is_second_best else 1.0)
        if squared and size < self._size and self._unsettled:
            self._semidefinite_after_merging(unbalanced_cost(self._posed) if size else 0.0)
        if squared and size and self._unsettled:
            name = "the semidefinite bound" + (" on parts" if size < self._size else "")
            self.enter(name, partial(semidefinite_bound, self._posed, size, self._work, self.best.value))
        if dimension > most and self._unsettled:
            flat, rounding = projected(self._posed, most - 1)
            self._boxes(f"{_ON_BOXES}, in a projection", flat, _WORK_OF_PROJECTION, rounding)

    def _semidefinite_after_merging(self, parts_at_most: float) -> None:
        """Merging keeps the equal shares, so it beats parts where those make much of the cost."""
        rival = max(self.best.value, _RATIO_OF_PARTS * parts_at_most)
        if rival >= _RATIO_OF_MERGING * self._posed.upper:
            return
        most = min(most_whole(self._posed.free, self._work), self._coarsening_limit())
        small, error = self._stand_in(self._posed, most)
        size = sum(small.problem.sizes)
        if size <= most and small.upper**0.5 - error > rival**0.5:
            self.enter(
                "the semidefinite bound", partial(semidefinite_bound, small, size, self._work, 0), error
            )

    def _boxes(self, name: str, posed: BoundProblem, share: float, rounding: float = 0.0) -> None:
        if not self._hopeful(posed.upper, rounding):
            return
        most = min(_MOST_BOX_POINTS * self._effort, most_points(posed.k, share * self._work))
        small, error = self._stand_in(posed, most)
        if self._hopeful(small.upper, error + rounding):
            self.enter(name, partial(box_bound, small, share * self._work, self._rng), error, rounding)

    def _by_triangle_inequality(self, with_pairs: bool) -> None:
        """Atoms on the points lose at most a known factor; and measures far apart cannot both be near."""
        problem, loss = self._problem, snapping_loss(self._problem)
        square = work.affordable_square(problem, work.table_budget(self._effort))
        most = min(_MOST_OWN_POINTS * self._effort**0.5, square)
        if self._size > most:
            if not self._hopeful(self._posed.upper / loss, 0.0):
                return
            most = min(most, self._coarsening_limit())
        small, error = self._stand_in(self._posed, most)
        if not self._hopeful(small.upper, error):
            return
        if with_pairs:
            self._pairs(small, error)
        points = small.problem.pooled.points
        sites = points if points.dtype.kind == "O" else np.unique(points, axis=0)
        moved = snapped(small.problem, sites, small.k, small.incumbent)
        if self._hopeful(moved.upper / loss, error):
            repeats = problem.constraints.is_limited
            self._relax("the Lagrangian bound on the points", moved, sites, repeats, None, error, loss)
