"""A portfolio of lower bounds: run those that hold for a problem within a budget, and return the highest.

The *optimum* is the least cost of k atoms, and the cost is ``distance**q``. The *incumbent* is a known
answer. It tells when a bound is good enough, and which bounds cannot win; it is no part of a proof. Each
bound is stated in its own file. They are tried in this order:

1. Lagrangian (a relaxation of the points' masses), on the sites (``finite_sites.py``): atoms must lie on
   given sites, or on the input points because the metric has no centres.
2. Pairs of measures (``simple.py``): for a *true metric*, with symmetry and the triangle inequality. Two
   measures also have an exact optimum without a limit on k (``engine/two_measures.py``).
3. Lagrangian, on boxes (``free_sites.py``): for a p-norm, by branch and bound over boxes of places. Many
   dimensions need a projection to fewer, which comes after the next bound.
4. Semidefinite (``semidefinite_parts.py``): for squared Euclidean costs. Many points are coarsened, or split
   into *parts* that are bounded separately.
5. Lagrangian, on a net: for q = 2, if the metric offers a net.
6. Lagrangian, on the points: for a true metric. It is divided by the *snapping loss*, a factor of up to
   ``2**q`` by which moving atoms onto the points can raise the cost (``simple.py``).

Where sites are few, the bounds 1 and 6 are joined by the outlier LP on all of them, without a limit on k.
That needs equal loads (``restricts_plain_problem``). The Lagrangian search steps on a *working set* of the
sites.

The bounds after the first let atoms lie anywhere, so they hold for atoms on sites too. They run unless the
first could take all points as they are. Three reductions carry a bound over from another problem:

- **Coarsening** moves the mass onto fewer points, at a cost ``error**q``. Under a true metric no support's
  cost changes by more than ``error`` in its q-th root. So a bound b there gives ``(b**(1/q) - error)**q``.
- **A chart** maps the points to Euclidean coordinates, such that every answer has an image that costs no
  more. So a bound for the images holds for the points.
- **A net** is a set of sites within the radius r of every place. If curvature is never negative, moving an
  atom by r from the centre of its cell adds at most ``r**2`` to the cell's mean cost. So a bound on the net,
  less ``r**2`` times the mass that moves, holds for atoms anywhere.

*Work* is counted in nanoseconds of one core by fitted models, and never timed, so that the result does not
depend on the machine. The caller's ``effort`` multiplies the limits on work and memory.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Points, joined, positions
from metricwb.base.progress import silent
from metricwb.bounds.bound_problem import BoundProblem, Progress
from metricwb.bounds.finite_sites import relax
from metricwb.bounds.free_sites import box_bound, most_points
from metricwb.bounds.semidefinite_parts import most_at_once, part_size, semidefinite_bound, uncoupled_cost
from metricwb.bounds.simple import pair_arcs, pair_bound, projected, snapped, snapping_loss, unlimited_bound
from metricwb.bounds.smoothed_ascent import working_set_size
from metricwb.engine.polishing import polished
from metricwb.engine.shrink import coarsened, essential
from metricwb.engine.two_measures import unlimited_optimum
from metricwb.lp.constraints.one_atom import for_any_place
from metricwb.lp.tolerances import GAP_ALLOWED
from metricwb.problem import Problem

_ROUNDING = 1e-9  # Needed for correctness: the result is lowered by this share, for errors in the distances.

# All tuned. Work and sizes at effort 1:
_WORK = 3e10  # For the search of one bound, and again for its distances.
_WORK_A_POINT, _OVERHEAD_POINTS = 3e7, 20  # A search on few points gets so much for each, and for these.
_NON_METRIC_WORK = 4  # Multiplies the work for distances where coarsening is not valid.
_MOST_STORED = 2e8  # Costs in memory.
_LP_ARCS = 2e6  # The arcs of the transport problems of all pairs, or of the LP without a limit on k.
_COARSENING_PAIRS = 2e9  # The distances that coarsening may take.
_LEAST_COARSE_POINTS = 20  # Coarsening to fewer saves no time.
_MOST_DEDUPLICATED = 300_000  # Equal points are joined only among at most so many.
_MOST_BOX_POINTS = 200_000
_MOST_TABLE_POINTS = 5600  # For the bounds on the points and on a net.
_MOST_NET_SITES = 40_000
_MOST_COARSENING = 4  # The bound on the sites is skipped if it needs this factor more than the others do.
# When to stop, as shares of the incumbent's cost:
_GOOD_ENOUGH = 0.97  # No further costly bound is tried.
_GOOD_ENOUGH_FOR_BOXES = 0.99  # The same for the bound on boxes, which mostly comes closer.
_GOOD_ENOUGH_FOR_LP = 0.999  # The same for the LP without a limit on k,
_MOST_SITES_AN_ATOM = 10  # which is tried only if there are at most so many sites for each atom.
# The choice among the bounds in coordinates:
_BOX_DIMENSIONS = 7  # Boxes need a projection above this dimension,
_MORE_BOX_DIMENSIONS, _FEW_POINTS = 10, 3000  # or above this, on few points with no semidefinite bound.
_PROJECTED_WORK = 0.5  # Their share of the work in a projection.
_SEMIDEFINITE_DIMENSIONS = 5  # From here on the semidefinite bound without parts mostly wins,
_SECOND_BEST_WORK = 0.1  # so boxes get only this share of the work.
_RATIO_OF_PARTS = 0.7  # The usual semidefinite bound on parts, over the cost of nearest atoms.
_RATIO_OF_COARSENING = 0.6  # The usual one after coarsening, over the incumbent's cost.
_CHART_ROUNDS, _CHART_TOLERANCE = 10, 2e-4  # For improving the incumbent's image in a chart.


class Bound(NamedTuple):
    """A lower bound on the optimum, the name of its proof, and whether that needs the triangle inequality."""

    value: float
    name: str
    needs_triangle: bool = False


NO_BOUND = Bound(0.0, "no bound")


def best_bound(problem: Problem, k: int, guess: Points, rng: np.random.Generator, effort: float) -> float:
    """Return the value of :func:`strongest`, and report no progress."""
    return strongest(replace(problem, report=silent), k, guess, rng, effort).value


def strongest(problem: Problem, k: int, guess: Points, rng: np.random.Generator, effort: float) -> Bound:
    """Return the highest bound, with ``guess`` as the incumbent."""
    geometry = problem.cost.geometry
    if problem.cost.has_centre and geometry.has_isometry:
        problem = problem.mapped(geometry.to_rows)
        guess = geometry.to_rows(guess)
    if sum(problem.sizes) <= _MOST_DEDUPLICATED:
        problem = essential(problem)
    posed = BoundProblem.of(problem, k, guess)
    if posed.upper == 0:
        return NO_BOUND
    if problem.cost.has_centre:
        problem.cost.probe_with(guess)  # The test of an undeclared triangle inequality then includes atoms.
    portfolio = _Portfolio(posed, rng, effort)
    if posed.free == 0:
        portfolio.run("the exact weights of the kept atoms", lambda _: posed.upper * (1 - posed.solution.gap))
    elif not portfolio.on_sites(problem):
        portfolio.anywhere()
    best = portfolio.best
    if best.needs_triangle:
        problem.cost.warn_if_undeclared(best.name)
    return best._replace(value=best.value * (1 - _ROUNDING))


def effort_for_all_points(problem: Problem, k: int) -> float:
    """Return an effort at which the bound on the sites, or that on the points, needs no coarsening."""
    cost = problem.cost
    size = sum(problem.sizes)
    sites = len(cost.sites()) if cost.has_sites else size
    for_distances = _DistanceWork.of(problem).of_table(sites, size) / _WORK
    if cost.has_centre:
        return max(for_distances, (size / _MOST_TABLE_POINTS) ** 2)
    if not cost.is_metric:
        return for_distances / _NON_METRIC_WORK
    return max(for_distances, size * min(sites, working_set_size(k)) / _MOST_STORED)


@dataclass(frozen=True)
class _DistanceWork:
    """The work of a table of distances: ``pair`` for each entry, and ``search`` for each of its shorter side.

    ``search`` is that of one shortest-path search in a graph, and 0 for other metrics.
    """

    pair: float
    search: float

    @classmethod
    def of(cls, problem: Problem) -> "_DistanceWork":
        pair = problem.cost.geometry.work(problem.measures[0].points)
        return cls(pair, problem.cost.search_work)

    def of_table(self, rows: int, columns: int) -> float:
        return rows * columns * self.pair + min(rows, columns) * self.search

    def most_columns(self, rows: int, work: float) -> float:
        """Solve ``of_table(rows, columns) = work`` for the columns."""
        if_shorter = work / (rows * self.pair + self.search)
        if_longer = (work - rows * self.search) / (rows * self.pair)
        return max(if_shorter, if_longer)

    def largest_square(self, work: float) -> float:
        """Solve ``of_table(side, side) = work`` for the side."""
        return float(((self.search**2 + 4 * self.pair * work) ** 0.5 - self.search) / (2 * self.pair))


class _Portfolio:
    """Runs bounds in turn, keeps the highest as ``best``, and skips those that cannot exceed it."""

    def __init__(self, posed: BoundProblem, rng: np.random.Generator, effort: float) -> None:
        self._posed = posed
        self._rng = rng
        self._effort = effort
        self._size = sum(posed.problem.sizes)
        self._search_work = effort * min(_WORK, _WORK_A_POINT * (self._size + _OVERHEAD_POINTS))
        self._table_work = effort * _WORK
        self._most_coarse_points = _COARSENING_PAIRS * effort * len(posed.problem.sizes) / self._size
        self.best = NO_BOUND

    def run(
        self,
        name: str,
        bound: Callable[[Progress], float],
        error: float = 0.0,
        rounding: float = 0.0,
        needs_triangle: bool = False,
    ) -> None:
        """Run a bound, and lower its root by the ``error`` of coarsening and a projection's ``rounding``."""
        problem = self._posed.problem
        report = partial(problem.report, name.removeprefix("the "))
        report(0.0)
        value = max(0.0, bound(report))
        if error or rounding:
            value = max(0.0, value ** (1 / problem.power) - error - rounding) ** problem.power
        if value > self.best.value:
            name = f"{name}, after merging near points" if error else name
            self.best = Bound(float(value), name, needs_triangle or error > 0)

    def _is_below(self, share: float) -> bool:
        return self.best.value < share * self._posed.upper

    def _could_win(self, most: float, error: float = 0.0) -> bool:
        """Say whether a bound of ``most``, with this error in its root, would be the best."""
        root = 1 / self._posed.problem.power
        return bool(most**root - error > self.best.value**root)

    def _coarsened(self, posed: BoundProblem, most: float) -> tuple[BoundProblem, float]:
        """Return the problem on at most about so many points, and the error. It is 0 if none are moved."""
        most = max(most, _LEAST_COARSE_POINTS)
        if sum(posed.problem.sizes) <= most:
            return posed, 0.0
        small, error = coarsened(posed.problem, most, self._rng)
        return BoundProblem.of(essential(small), posed.k, posed.incumbent), error

    def _most_stored_sites(self, posed: BoundProblem) -> int:
        return max(int(self._effort * _MOST_STORED / len(posed.pool)), working_set_size(posed.k))

    def on_sites(self, original: Problem) -> bool:
        """Bound atoms from a finite list, if they must lie on one. Return whether no other bound is needed.

        ``original`` still has the measures of weight 0, whose points may be atoms.
        """
        posed = self._posed
        cost, constraints = posed.problem.cost, posed.problem.constraints
        if cost.has_centre:
            return False
        distances = _DistanceWork.of(posed.problem)
        work = self._table_work if cost.is_metric else _NON_METRIC_WORK * self._table_work
        if not cost.has_sites and self._size > _MOST_COARSENING * distances.largest_square(work):
            return False
        sites = original.permitted_atoms()
        if posed.fixed and cost.has_sites and constraints.is_limited:
            is_vacant = positions(sites, posed.fixed_atoms) < 0  # A given site holds only one atom.
            if is_vacant.any():
                sites = sites[is_vacant]
        most = distances.most_columns(len(sites), work)
        if cost.is_metric:
            most = min(most, self._effort * _MOST_STORED / min(len(sites), working_set_size(posed.k)))
        error = 0.0
        if self._size > most:
            most = min(most / 2, self._most_coarse_points)  # Half of the distances go to the coarsening.
            most_for_others = min(_MOST_TABLE_POINTS, distances.largest_square(work / 2))
            if not cost.is_metric or _MOST_COARSENING * most < most_for_others:
                return False
            posed, error = self._coarsened(posed, most)
        if self._could_win(posed.upper, error):
            # An input point may hold several atoms, but a second gains nothing unless loads are limited.
            repeats = constraints.is_limited and not cost.has_sites
            name = "the Lagrangian bound on the sites"
            self._on_list(name, posed, sites, repeats, self._most_stored_sites(posed), error)
        return error == 0

    def _on_list(
        self,
        name: str,
        posed: BoundProblem,
        sites: Points,
        repeats: bool,
        most_stored: int | None,
        error: float,
        loss: float = 1.0,
    ) -> None:
        """Run the bounds for atoms on these sites, and divide them by ``loss``."""

        def lagrangian(report: Progress) -> float:
            work = self._search_work
            return (
                relax(posed, sites, work, repeats=repeats, most_stored=most_stored, report=report).bound
                / loss
            )

        def unlimited(report: Progress) -> float:
            return unlimited_bound(posed.pool, joined([posed.fixed_atoms, sites])) / loss

        self.run(name, lagrangian, error, needs_triangle=loss > 1)
        # At its best duals the Lagrangian bound is no lower, but it converges slowly if many sites are atoms.
        if (
            len(sites) <= _MOST_SITES_AN_ATOM * posed.k
            and len(sites) * len(posed.pool) <= _LP_ARCS
            and posed.problem.constraints.restricts_plain_problem
            and self._could_win(_GOOD_ENOUGH_FOR_LP * posed.upper / loss, error)
        ):
            self.run("the bound without a limit on k", unlimited, error, needs_triangle=loss > 1)

    def anywhere(self) -> None:
        """Bound atoms that may lie anywhere."""
        problem = self._posed.problem
        constraints = for_any_place(problem.constraints)  # Each place gets the largest site's capacity.
        if constraints is not problem.constraints:
            self._posed = BoundProblem.of(problem.under(constraints), self._posed.k, self._posed.incumbent)
        cost = problem.cost
        has_few_pairs = cost.is_metric and pair_arcs(problem) <= _LP_ARCS * self._effort
        if has_few_pairs:
            self._from_pairs(self._posed, 0.0)
        if self._is_below(_GOOD_ENOUGH_FOR_BOXES):
            if cost.geometry.norm is None:
                self._in_chart()
            else:
                self._in_coordinates()
        if self._is_below(_GOOD_ENOUGH) and cost.power == 2 and cost.has_net:
            self._on_net()
        if self._is_below(_GOOD_ENOUGH) and cost.is_metric:
            self._on_points(with_pairs=not has_few_pairs)

    def _from_pairs(self, posed: BoundProblem, error: float) -> None:
        problem, arcs = posed.problem, _LP_ARCS * self._effort
        optimum = (
            unlimited_optimum(problem) if problem.cost.has_centre and pair_arcs(problem) <= arcs else None
        )
        if optimum is None:
            name, bound = "the bound from pairs of measures", partial(pair_bound, problem, arcs)
            self.run(name, bound, error, needs_triangle=True)
        else:
            value = optimum.cost * (1 - GAP_ALLOWED)
            self.run("the transport between the two measures", lambda _: value, error, needs_triangle=True)

    def _in_chart(self) -> None:
        posed, problem = self._posed, self._posed.problem
        points = joined([problem.pooled.points, posed.fixed_atoms])
        chart = problem.cost.chart(points, np.append(problem.pooled.weights, np.zeros(posed.fixed)))
        if chart is None:
            return
        # A search needs an incumbent near the optimum, and the images of good atoms need not be good.
        flat = problem.mapped(chart)
        support, solution = polished(flat, chart(posed.incumbent), None, _CHART_ROUNDS, _CHART_TOLERANCE)
        if solution.cost > self.best.value:
            portfolio = _Portfolio(BoundProblem(flat, posed.k, support, solution), self._rng, self._effort)
            portfolio.anywhere()
            if portfolio.best.value > self.best.value:
                self.best = Bound(portfolio.best.value, f"{portfolio.best.name}, in the metric's coordinates")

    def _in_coordinates(self) -> None:
        """Run the bounds for a p-norm: on boxes, and the semidefinite one."""
        posed, problem = self._posed, self._posed.problem
        lows = np.min([measure.points.min(axis=0) for measure in problem.measures], axis=0)
        highs = np.max([measure.points.max(axis=0) for measure in problem.measures], axis=0)
        dimension = np.count_nonzero(highs > lows)
        has_semidefinite = problem.cost.geometry.norm == problem.power == 2
        part = part_size(self._size, len(lows), posed.free, self._search_work)
        needs_parts = part < self._size
        box_dimensions = _BOX_DIMENSIONS
        if not has_semidefinite and self._size <= _FEW_POINTS:
            box_dimensions = _MORE_BOX_DIMENSIONS

        if dimension <= box_dimensions:
            is_second_best = has_semidefinite and not needs_parts and dimension >= _SEMIDEFINITE_DIMENSIONS
            self._on_boxes(
                "the Lagrangian bound on boxes", posed, _SECOND_BEST_WORK if is_second_best else 1.0
            )
        if has_semidefinite and needs_parts and self._is_below(_GOOD_ENOUGH):
            self._semidefinite_after_coarsening(_RATIO_OF_PARTS * uncoupled_cost(posed) if part else 0.0)
        if has_semidefinite and part and self._is_below(_GOOD_ENOUGH):
            name = "the semidefinite bound on parts" if needs_parts else "the semidefinite bound"
            self.run(name, partial(semidefinite_bound, posed, part, self._search_work, self.best.value))
        if dimension > box_dimensions and self._is_below(_GOOD_ENOUGH):
            flat, rounding = projected(posed, box_dimensions - 1)
            self._on_boxes("the Lagrangian bound on boxes, in a projection", flat, _PROJECTED_WORK, rounding)

    def _on_boxes(self, name: str, posed: BoundProblem, work_share: float, rounding: float = 0.0) -> None:
        if not self._could_win(posed.upper, rounding):
            return
        work = work_share * self._search_work
        small, error = self._coarsened(
            posed, min(_MOST_BOX_POINTS * self._effort, most_points(posed.k, work))
        )
        if self._could_win(small.upper, error + rounding):
            self.run(name, partial(box_bound, small, work, self._rng), error, rounding)

    def _semidefinite_after_coarsening(self, expected_of_parts: float) -> None:
        """Unlike parts, coarsening keeps the loads equal, so it wins where that causes much of the cost.

        Parts can prove at most the ``uncoupled_cost``, at which every inlier goes to its nearest atom.
        """
        rival = max(self.best.value, expected_of_parts)
        if rival >= _RATIO_OF_COARSENING * self._posed.upper:
            return
        most = min(most_at_once(self._posed.free, self._search_work), self._most_coarse_points)
        small, error = self._coarsened(self._posed, most)
        size = sum(small.problem.sizes)
        if size <= most and small.upper**0.5 - error > rival**0.5:
            bound = partial(semidefinite_bound, small, size, self._search_work, 0.0)
            self.run("the semidefinite bound", bound, error)

    def _on_net(self) -> None:
        posed, error = self._coarsened(self._posed, min(_MOST_TABLE_POINTS, self._most_coarse_points))
        problem = posed.problem
        affordable = _DistanceWork.of(problem).most_columns(len(posed.pool), self._table_work)
        net, radius = problem.cost.net(int(min(_MOST_NET_SITES * self._effort, affordable)))
        loss = (1 - problem.outliers[0]) * radius**2

        def bound(report: Progress) -> float:
            relaxation = relax(
                posed,
                problem.cost.check_atoms(net),
                self._search_work,
                repeats=problem.constraints.is_limited,
                most_stored=self._most_stored_sites(posed),
                report=report,
            )
            return float(relaxation.bound - loss)

        if self._could_win(max(0.0, posed.upper - loss), error):
            self.run("the Lagrangian bound on a net", bound, error)

    def _on_points(self, with_pairs: bool) -> None:
        """Run the bound on the points, after coarsening, and on request that from pairs of measures."""
        problem = self._posed.problem
        loss = snapping_loss(problem)
        affordable = _DistanceWork.of(problem).largest_square(self._table_work)
        most = min(_MOST_TABLE_POINTS * self._effort**0.5, affordable)
        if self._size > most:
            if not self._could_win(self._posed.upper / loss):
                return
            most = min(most, self._most_coarse_points)
        small, error = self._coarsened(self._posed, most)
        if not self._could_win(small.upper, error):
            return
        if with_pairs:
            self._from_pairs(small, error)
        points = small.problem.pooled.points
        sites = points if points.dtype.kind == "O" else np.unique(points, axis=0)
        on_points = snapped(small.problem, sites, small.k, small.incumbent)
        if self._could_win(on_points.upper / loss, error):
            repeats = problem.constraints.is_limited
            self._on_list("the Lagrangian bound on the points", on_points, sites, repeats, None, error, loss)
