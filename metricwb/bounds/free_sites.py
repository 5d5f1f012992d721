"""The Lagrangian bound for atoms anywhere under a p-norm, by column generation over places.

Given point duals ``u``, of the shape (n,), the *profit* of a place is the most that one atom there can
collect of ``(u - cost) * flow``, and the place *takes* the points that it then uses (``lagrangian.py``). Any
m *potentials* of a place bound its profit from above, and ``descend`` improves them by *sweeps* over the
points. It takes those with ``u - cost + potential > 0``. A point's ``factor`` is its measure's weight, or 0
for a dummy point.

**Theorem.** Let f of the k atoms not be fixed. For any ``u`` and any load set, the optimum is at least::

    D(u, P) = (trimmed sum of mass times u) - (profits of the fixed atoms) - f * P

if no place has a profit above P. Branch and bound on boxes (``branch_and_bound.py``) proves such a P. Its
work grows exponentially with the dimension d, so this bound is for few dimensions.

**The search** for ``u`` works on a finite *working set* of places, and repeats:

1. Take a round of the smoothed dual ascent (``smoothed_ascent.py``) on the working set: a few gradient steps,
   in which places are opened by a softmax of their profits. A place's *usage* is how far it was open.
2. Replace its least used places by new ones, which mean shift has moved towards local maxima of the profit.
   With the best profit found as P, ``D`` is only an *estimate* of the bound.
3. If the estimate is above the best proven bound, try a short branch and bound. It gives a proven bound, and
   profitable places that the working set has missed. If it ends far from closed, the next try comes later.

The rest of the work goes to one long branch and bound, at the duals of the best estimate.

**Mean shift** alternates two steps: find the points that the place y takes, and move y towards their centre.
With the cost ``distance**q`` the move is one step of Weiszfeld's iteration, to the mean of those points under
the weights ``mass * distance**(q - 2)``. For p = 1 each coordinate has its own weights,
``mass * distance**(q - 1) / |difference in the coordinate|``. Other p use the first rule, as an
approximation.

Only a P from branch and bound enters the result. Costs, duals and profits are divided by
``BoundProblem.unit``, the *incumbent* is its known answer, and *work* is counted in nanoseconds by a model.
"""

from functools import cached_property, partial

import numpy as np

from metricwb.base.arrays import Floats, draw
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel, subroutine
from metricwb.bounds.bound_problem import BoundProblem, Progress
from metricwb.bounds.branch_and_bound import (
    THRESHOLD_GAP,
    NormedPoints,
    gains_by_distance,
    highest_profit,
    place_chunks,
    place_work,
)
from metricwb.bounds.lagrangian import (
    ROUNDING,
    TOLERANCE,
    ProfitTable,
    SiteSubproblem,
    descend,
    lagrangian_value,
    leading_profits,
    sweep_work,
)
from metricwb.bounds.smoothed_ascent import (
    ROUND_OVERHEAD,
    STEPS_A_ROUND,
    SmoothedAscent,
    affordable_rounds,
    working_set_size,
)

# All tuned. The rounds:
_ASCENT_SHARE = 0.35  # Their share of the work.
_FIRST_PROOF = 3  # The first round that a short branch and bound may follow.
_SHORT_GAP = 0.005  # The gap at which that one ends, as a share of the incumbent's cost over f.
_BACKOFF = 3  # Multiplies the rounds between two tries, when one ends far from closed.
_SETBACK = 0.1  # The ascent returns to its best duals if the estimate falls by this share of the cost.
# The working set:
_WANTED_ROUNDS = 12  # It is made small enough for so many rounds,
_LEAST_PLACES_AN_ATOM = 6  # but no smaller than this.
_MOST_PLACES_A_POINT = 20
_LEAST_PAIR_WORK = 120  # The nanoseconds of a place and a point, over the fewest useful rounds.
_REPLACED = 1 / 3  # The share that mean shift replaces in a round.
_MOST_ADDED = 1 / 8  # The share that a branch and bound may replace.
_OFFSET_SHARE = 0.7  # The share of drawn points that are moved by ``_WorkingSet._offsets``.
# Mean shift:
_SHIFTS = 5  # Its steps.
_OVERRELAXATION = 1.5  # Multiplies each step but the last.
_SWEEPS = 6  # Updates of the place's potentials in each step.
_BONUS = 0.2  # Is added to the duals at first, as a share of the incumbent's cost.
_LEAST_DISTANCE = 0.1  # In Weiszfeld's weights, as a share of the distance that has the incumbent's cost.


def most_points(k: int, work: float) -> float:
    """Return on how many points the smallest working set can take a few rounds."""
    return _ASCENT_SHARE * work / (_LEAST_PLACES_AN_ATOM * k * _LEAST_PAIR_WORK)


def box_bound(posed: BoundProblem, work: float, rng: np.random.Generator, report: Progress) -> float:
    """Return the theorem's bound, after about ``work`` nanoseconds. It may be negative."""
    upper = posed.scaled_upper
    points = NormedPoints.of(posed)
    working = _WorkingSet(posed, points, _ASCENT_SHARE * work, rng)
    fixed_table = posed.site_table(posed.fixed_atoms)

    def dual_value(duals: Floats, profit: float) -> float:
        of_fixed = leading_profits(posed.subproblem, fixed_table, duals, posed.fixed).upper
        return lagrangian_value(posed.pool, duals, np.concatenate([of_fixed, np.full(posed.free, profit)]))

    proven = best_estimate = -np.inf
    best_duals = np.zeros(len(posed.pool))
    best_profit = 0.0
    next_proof = _FIRST_PROOF
    interval = 1
    for number in range(working.rounds):
        duals = working.ascent.round(number / (working.rounds - 1))
        profit = working.renew(duals)
        if number >= next_proof and dual_value(duals, profit) > proven:
            search = partial(working.local_search, duals)
            highest = highest_profit(posed, points, duals, profit, search, working.round_work, _SHORT_GAP)
            working.add(highest.places, highest.potentials)
            proven = max(proven, dual_value(duals, highest.upper))
            profit = highest.found
            interval = 1 if highest.is_close else _BACKOFF * interval
            next_proof = number + interval
        estimate = dual_value(duals, profit)
        if estimate > best_estimate:
            best_estimate = estimate
            best_duals = duals
            best_profit = profit
        elif estimate < best_estimate - _SETBACK * upper:  # The duals rose where the set had no place.
            working.ascent.restart(best_duals)
        if number >= _FIRST_PROOF and estimate >= (1 - THRESHOLD_GAP) * upper:
            break
        report(_ASCENT_SHARE * (number + 1) / working.rounds)

    if proven < best_estimate - 2 * THRESHOLD_GAP * upper:
        rest = 1 - _ASCENT_SHARE
        highest = highest_profit(
            posed,
            points,
            best_duals,
            best_profit,
            partial(working.local_search, best_duals),
            rest * work,
            report=lambda done: report(_ASCENT_SHARE + rest * done),
        )
        proven = max(proven, dual_value(best_duals, highest.upper))
    return posed.unit * proven


class _WorkingSet:
    """The places on which the ascent works. At first they are the incumbent's atoms, and drawn places.

    Attributes:
        ascent: The smoothed ascent, whose table holds the costs and the potentials of the places.
        rounds: How many rounds the work allows.
        round_work: The nanoseconds of each.
    """

    def __init__(
        self, posed: BoundProblem, points: NormedPoints, work: float, rng: np.random.Generator
    ) -> None:
        self._posed = posed
        self._points = points
        self._rng = rng
        pool = posed.pool
        # A new place takes its shifts, its row of costs and its profit.
        work_a_place = STEPS_A_ROUND * sweep_work(pool) + _REPLACED * (_SHIFTS + 2) * place_work(pool)
        affordable = int(work / work_a_place / _WANTED_ROUNDS)
        count = min(working_set_size(posed.k), _MOST_PLACES_A_POINT * len(pool), affordable)
        count = max(count, _LEAST_PLACES_AN_ATOM * posed.k)
        self.round_work = count * work_a_place + ROUND_OVERHEAD
        self.rounds = affordable_rounds(work, self.round_work)
        duals = posed.first_duals()
        self._places = np.vstack([posed.incumbent, self._drawn(count, duals)]).astype(np.float64)
        self.ascent = SmoothedAscent(posed, posed.site_table(self._places), duals, repeats=True)

    def renew(self, duals: Floats) -> float:
        """Replace the least used places, and return the highest profit of an old or a new one.

        Half of the new places start from much used ones, and the others from drawn ones.
        """
        posed, ascent, rng = self._posed, self.ascent, self._rng
        fixed = posed.fixed
        best_old = self._highest(ascent.table[fixed:], duals)
        leaving = ascent.least_used(int(_REPLACED * (len(self._places) - fixed)) + 1)
        parents = fixed + draw(np.sqrt(ascent.usage[fixed:]), len(leaving) // 2, rng)
        places = np.vstack([self._places[parents], self._drawn(len(leaving) - len(parents), duals)])
        potentials = np.zeros((len(places), posed.pool.measure_count))
        potentials[: len(parents)] = ascent.table.potentials[parents]
        self._shift(places, potentials, duals, _BONUS * posed.scaled_upper)
        if self._points.norm not in (1, 2):  # Mean shift only comes near the maxima, so scatter its results.
            places += rng.random((len(places), 1)) ** 3 * (self._drawn(len(places), duals) - places)
        table = self._table(places, potentials)
        best_new = self._highest(table, duals)
        self._places[leaving] = places
        ascent.replace(leaving, table)
        return max(best_old, best_new)

    def add(self, places: Floats, potentials: Floats) -> None:
        """Replace the least used places by these, or by as many of the last ones as are allowed."""
        count = min(len(places), int(_MOST_ADDED * len(self._places)))
        if count > 0:
            leaving = self.ascent.least_used(count)
            self._places[leaving] = places[-count:]
            self.ascent.replace(leaving, self._table(places[-count:], potentials[-count:]))

    def local_search(self, duals: Floats, place: Floats, potentials: Floats) -> float:
        """Move one place (1, d) and its potentials (1, m) by mean shift, and return its profit."""
        self._shift(place, potentials, duals, 0.0)
        return self._highest(self._table(place, potentials), duals)

    def _table(self, places: Floats, potentials: Floats) -> ProfitTable:
        table = self._posed.site_table(places)
        return ProfitTable(table.costs, table.capacities, potentials)

    def _highest(self, table: ProfitTable, duals: Floats) -> float:
        return float(leading_profits(self._posed.subproblem, table, duals, 1).upper.max())

    def _shift(self, places: Floats, potentials: Floats, duals: Floats, bonus: float) -> None:
        posed = self._posed
        bonuses = bonus * posed.pool.factor

        def visit(chunk: slice) -> None:
            _mean_shift(posed.subproblem, self._points, duals, bonuses, places[chunk], potentials[chunk])

        in_threads(visit, place_chunks(len(places), posed.pool), posed.problem.threads)

    def _drawn(self, count: int, duals: Floats) -> Floats:
        """Draw points, half by mass and half by inlier mass times dual, and add the offset to most."""
        pool = self._posed.pool
        values = np.where(pool.is_dummy, 0.0, pool.trimmed(duals).inliers * np.maximum(duals, 0))
        rows = draw(pool.mass * pool.factor + values / max(values.sum(), ROUNDING), count, self._rng)
        is_offset = self._rng.random((count, 1)) < _OFFSET_SHARE
        return np.asarray(self._points.columns.T[rows] + np.where(is_offset, self._offsets[rows], 0.0))

    @cached_property
    def _offsets(self) -> Floats:
        """(n, d) The vector to each point's incumbent atom, from the mean of its measure's inliers there.

        Where the measures lie apart, good atoms lie between them, at about such an offset from the points.
        """
        posed, pool = self._posed, self._posed.pool
        atoms, _ = posed.best_atoms()
        mass = np.where(pool.is_dummy, 0.0, pool.trimmed(posed.incumbent_duals()).inliers)
        _, cells = np.unique(pool.owner * len(posed.incumbent) + atoms, return_inverse=True)
        cell_mass = np.maximum(np.bincount(cells, mass), ROUNDING)
        to_atoms = posed.incumbent[atoms] - self._points.columns.T
        return np.column_stack([(np.bincount(cells, mass * each) / cell_mass)[cells] for each in to_atoms.T])


@kernel
def _mean_shift(
    subproblem: SiteSubproblem,
    points: NormedPoints,
    duals: Floats,
    bonuses: Floats,
    places: Floats,
    potentials: Floats,
) -> None:
    """Move the places (places, d) and improve their potentials (places, m), in place.

    ``bonuses``, (n,), are added to the duals and fade to 0, so that a place that takes nothing still moves.
    """
    gains = np.empty(len(duals))  # dual - cost
    with_bonus = np.empty(len(duals))
    weights = np.empty(len(duals))
    step_factors = np.empty(potentials.shape[1])
    capacity = subproblem.loads.largest_capacity
    sweeps = np.int64(_SWEEPS)  # Numba would compile descend anew for a literal number.
    for s in range(len(places)):
        place, own = places[s], potentials[s]
        for shift in range(_SHIFTS):
            gains_by_distance(points, duals, place, place, gains)  # A place is a box of size 0.
            fade = (1 - shift / (_SHIFTS - 1)) ** 2
            for i in range(len(gains)):
                with_bonus[i] = gains[i] + fade * bonuses[i]
            step_factors[:] = 1.0
            descend(subproblem, with_bonus, capacity, own, step_factors, -np.inf, sweeps, TOLERANCE)
            for j in range(len(own)):
                potential = own[j]
                # Unsigned indices need no test for a sign, which lets the loop run on vectors.
                for i in range(np.uint64(subproblem.bounds[j]), np.uint64(subproblem.bounds[j + 1])):
                    is_taken = with_bonus[i] + potential > 0
                    weights[i] = subproblem.mass[i] * points.factor[i] if is_taken else 0.0
            relaxation = _OVERRELAXATION if shift < _SHIFTS - 1 else 1.0
            _weiszfeld_step(points, duals, gains, weights, relaxation, place)


@subroutine
def _weiszfeld_step(
    points: NormedPoints, duals: Floats, gains: Floats, weights: Floats, relaxation: float, place: Floats
) -> None:
    """Move a place towards the centre of the points under ``weights``, which are overwritten.

    The distances are read from ``duals - gains``, the costs, so none is computed again.
    """
    power = points.power
    least = _LEAST_DISTANCE * points.typical_distance
    exponent = power - 1 if points.norm == 1 else power - 2
    if exponent != 0:
        for i in range(len(weights)):
            if weights[i] > 0:
                distance = max((duals[i] - gains[i]) / points.factor[i], 0.0) ** (1 / power)
                weights[i] *= max(distance, least) ** exponent
    length = relaxation / max(1.0, power - 1)  # Above q = 2 the curvature is q - 1 times that of the weights.
    for axis in range(len(place)):
        column, here = points.columns[axis], place[axis]
        moment = 0.0
        total = 0.0
        if points.norm == 1:
            for i in range(len(weights)):
                weight = weights[i] / max(abs(column[i] - here), least / len(place))
                moment += weight * (column[i] - here)
                total += weight
        else:
            for i in range(len(weights)):
                moment += weights[i] * (column[i] - here)
                total += weights[i]
        if total > 0:
            place[axis] += length * moment / total
