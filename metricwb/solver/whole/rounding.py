"""Round the measures one after another, and if the problem is small, all together as well.

The measure with the heaviest points comes first, as the others can follow its loads more closely than it
could follow theirs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.solver.limits import WeightLimits
from metricwb.solver.newton.program import Program
from metricwb.solver.rule import Rule
from metricwb.solver.rule.misses import misses
from metricwb.solver.solution import Flows, Solution
from metricwb.solver.whole.moves import Moves, Placement, mass_ranges, placement, unsplit
from metricwb.solver.whole.programs import MANY_MOVES, TOLERANCE, Band, Joint, within_bands

# All tuned.
_MOVES, _FEWEST_MOVES, _MOST_MOVES = 3000, 4, 40_000  # Into all targets; into one; into those of one measure.
_WIDENING = 8  # Of the lists of moves, for a second try at the limits.
_MOST_JOINT_MOVES = 20_000
_GAPS = 1e-4, 1e-3  # Shares of the cost that are not worth a longer search: among few moves, and among many.
_GAP_OF_PLAN = 0.01  # The same for a choice of loads, whose cost is only estimated.
_FOLLOWED = 2.0  # The other measures follow a load that lies within this factor of its exact one.
_INSET = 8  # A load keeps its heaviest point over this from the ends of its band.
_BRIM = 0.01  # Room for this share of the heaviest point is as good as none.
_OVERLOAD_PRICE = 1e3  # Against that of a load that merely leaves its exact band.


def whole_solution(
    program: Program,
    rule: Rule,
    exact: Solution,
    forbidden: float,
    within: Callable[[WeightLimits], Solution | None],
) -> Solution:
    """Return a plan without split points, which keeps the budget, and the rule as far as it was found to.

    ``rule`` is on the program's atoms. No point moves to a cost of ``forbidden`` or more. ``within`` solves
    and rounds anew, with limits in the place of the balance.
    """
    lightest, units = mass_ranges(program)
    is_even = lightest == units
    # Each measure must be able to move as much mass as the heaviest point of any that it follows.
    followed = units.max() if rule.balance else units
    counts = np.maximum(
        _MOVES / exact.potentials.size, np.maximum(2 * followed * program.sizes, _FEWEST_MOVES)
    )
    for widening in 1, _WIDENING:
        listed = np.minimum(widening * counts, max(_MOST_MOVES / program.targets, _FEWEST_MOVES))
        start = placement(program, exact, listed, forbidden)
        rounding = _Rounding(program, rule, exact, start, units, is_even)
        taken, count = rounding.in_turn(), len(start.moves.point)
        if rounding.will_overload.any():
            break
        if is_few := len(units) > 1 and rule.balance > 0 and count <= MANY_MOVES:
            taken = rounding.together(taken)
        missed = rounding.misses(taken)
        if rule.is_loose and "balance" in missed and is_even.any() and (bands := rounding.whole_bands()):
            found = within(bands)
            if found is not None and found.loads is not None and not misses(rule, found.loads):
                return replace(found, potentials=exact.potentials, gap=_saving(exact, found.cost))
        # Equal shares of many points can seldom be kept, and are missed by very little.
        is_broken = bool(missed if rule.is_loose else missed - {"balance"})
        if is_broken and not is_few and count <= _MOST_JOINT_MOVES:
            taken = rounding.together(taken)
        if (listed >= program.sizes).all() or not rounding.misses(taken) - {"balance"}:
            break
    return rounding.solution(taken)


def _saving(exact: Solution, cost: float) -> float:
    """Return the most that splitting points could save, as a share of this cost."""
    return max(0.0, 1 - exact.cost * (1 - exact.gap) / cost) if cost > 0 else 0.0


def _gap(moves: Moves) -> float:
    return _GAPS[len(moves.point) > MANY_MOVES]


class _Rounding:
    def __init__(
        self,
        program: Program,
        rule: Rule,
        exact: Solution,
        start: Placement,
        units: Floats,
        is_even: NDArray[np.bool_],
    ) -> None:
        self._program, self._rule, self._exact, self._start = program, rule, exact, start
        self._units, self._is_even, self._has_spare = units, is_even, rule.outliers[1] > 0
        self._loads = np.tile(exact.weights, (len(units), 1)) if exact.loads is None else exact.loads
        self._low, self._ceiling = rule.ranges(program.atoms)
        # A small overload is all to hope for where many uneven masses must fill the atoms to the brim, or
        # where one fits neither an atom nor the budget.
        is_brimful = self._ceiling.sum(axis=1) - rule.total < _BRIM * units
        is_oversized = (1 - TOLERANCE) * units > np.maximum(self._ceiling.max(axis=1), rule.outliers[0])
        self.will_overload = ~is_even & (is_brimful | is_oversized) & (len(start.moves.point) > MANY_MOVES)

    def misses(self, taken: Moves) -> set[str]:
        return set(misses(self._rule, self._start.after(taken)[0][:, : self._program.atoms]))

    def cost(self, taken: Moves) -> float:
        return float(self._program.shares @ self._start.after(taken)[1])

    def in_turn(self) -> Moves:
        """Keep each measure near its exact loads, and in balance with those before it if that can be."""
        rule, moves, loads = self._rule, self._start.moves, self._loads
        balance = rule.balance * (len(loads) > 1 and not self._has_spare)
        floors = np.sqrt(balance * loads.max(axis=0) * loads.min(axis=0))
        lowest, highest = np.full(len(floors), np.inf), np.zeros(len(floors))
        taken = []
        for j in np.argsort(-self._units, kind="stable").tolist():
            if self._has_spare:
                near = firm = 0 * floors, loads[j] if len(loads) > 1 else self._ceiling[j]
            elif balance:
                # Where the measures so far are out of balance, this one goes between them.
                middle = np.clip(floors, *np.sort([balance * highest, lowest], axis=0))
                # Uneven masses cannot meet a load exactly, so the measures that follow are left some room.
                inset = (not self._is_even.all()) * np.minimum(
                    self._units[j] / _INSET, (middle / balance - middle) / 4
                )
                near = np.maximum(middle + inset, self._low), middle / balance - inset
                firm = np.maximum(balance * highest, self._low), lowest / balance
            else:
                near = firm = self._low, self._ceiling[j]
            taken.append(self._one_measure(j, near, firm))
            reached = self._start.after(moves.only(taken[-1]))[0][j, : len(floors)]
            counts = (reached <= _FOLLOWED * loads[j]) & (loads[j] <= _FOLLOWED * reached)
            lowest, highest = (
                np.minimum(lowest, np.where(counts, reached, np.inf)),
                np.maximum(highest, counts * reached),
            )
        return moves.only(np.concatenate(taken))

    def _one_measure(self, j: int, near: tuple[Floats, Floats], firm: tuple[Floats, Floats]) -> Ints:
        """Try to keep the firm band and the ceilings, then the ceilings, and then to overload least."""
        first, end = self._start.moves.owner.searchsorted([j, j + 1]).tolist()
        moves = self._start.moves.only(slice(first, end))
        unit, is_even, low, budget = self._units[j], bool(self._is_even[j]), self._low, self._rule.outliers[0]
        if not len(moves.point):
            return moves.point
        margins = moves.margin[moves.margin > 0]
        price = 2 * np.ptp(self._exact.potentials[j, :-1]) + (np.median(margins) if len(margins) else 1.0)
        # Prescribed shares leave no room, so there only the capacity is a ceiling.
        ceiling = np.where(
            self._ceiling[j] > low, self._ceiling[j], self._rule.capacities(low) / self._rule.totals[j]
        )

        def band(least: Floats | float, most: Floats, price: float = np.inf) -> Band:
            ends = np.array([np.append(least + 0 * low, 0.0), np.append(most, budget)])
            return Band(
                ends[0, : self._program.targets] / unit, ends[1, : self._program.targets] / unit, price
            )

        firmest = band(firm[0], np.minimum(firm[1], ceiling))
        least, most, _ = firmest.inwards() if is_even else firmest
        is_open = least <= most if is_even else least < most
        kept = band(0.0, ceiling)
        attempts = [
            [Band(np.where(is_open, least, 0.0), np.where(is_open, most, kept.most))],
            [kept],
            [band(0.0, np.full(len(low), np.inf)), kept._replace(price=_OVERLOAD_PRICE * price)],
        ]
        # Uneven masses can approach a narrow band without end, so a tenth of a point does not count.
        is_narrow = not is_even and (near[1] - near[0] < unit).any()
        gap = max(_gap(moves) * self._exact.measure_costs[j], is_narrow * price * unit * len(low) / 10)
        if self.will_overload[j]:
            negligible = min(_BRIM * unit, float(np.median(moves.mass)) / 4)
            attempts, gap = attempts[-1:], max(gap, _OVERLOAD_PRICE * price * negligible)
        for bands in attempts:
            given = moves, self._start.arrived[j], unit, [*bands, band(*near, price)]
            if (chosen := within_bands(*given, is_even, gap)) is not None:
                return np.asarray(first + chosen)
        # Leaving nothing out keeps the budget.
        leaving = np.flatnonzero(moves.source == len(low))
        return np.asarray(first + leaving[np.unique(moves.point[leaving], return_index=True)[1]])

    def whole_bands(self) -> WeightLimits | None:
        """Return limits within which any loads are in balance, and which whole points can keep.

        An atom that holds less than one point of some measure must grow, or else be emptied.
        """
        balance, joint = self._rule.balance, self._joint()._replace(gap=_GAP_OF_PLAN * self._exact.cost)
        # A band that holds the heaviest point is wide enough for a whole number of any lighter than this.
        is_counted = self._is_even & (self._units > (1 - balance) * self._units.max())
        if (loads := joint.whole_loads(self._start.moves, self._exact.potentials, is_counted)) is None:
            return None
        loads = loads[:, : self._program.atoms]
        loads[loads < TOLERANCE * self._units[:, None]] = 0.0
        floors = np.maximum(np.sqrt(balance * loads.max(axis=0) * loads.min(axis=0)), self._low)
        return WeightLimits(floors, np.clip(self._ceiling.max(axis=0), floors, floors / balance))

    def together(self, taken: Moves) -> Moves:
        """Return moves that keep the whole rule, if any are found that are better than those taken."""
        if (chosen := self._joint().moves_to_make(self._start.moves)) is None:
            return taken
        rivals = taken, self._start.moves.only(chosen)
        return min(rivals, key=lambda each: (len(self.misses(each)), self.cost(each)))

    def _joint(self) -> Joint:
        """Return the loads that all measures together may reach.

        One atom for all points would keep any balance. So equal shares stay within a point of the exact
        ones, and under a lower balance the heavier half of the atoms keep a part of their loads.
        """
        program, rule, start, loads = self._program, self._rule, self._start, self._loads
        least, most = np.zeros(start.arrived.shape), np.full(start.arrived.shape, np.inf)
        most[:, program.atoms :] = rule.outliers[0]
        if rule.is_loose:
            heavy = np.argsort(-self._exact.weights)[: np.count_nonzero(self._exact.weights) // 2 + 1]
            least[:, heavy] = (rule.balance > 0) * loads[:, heavy] / _FOLLOWED**2
        elif len(loads) > 1 and not self._has_spare:
            unit = self._units.max()
            least[:, : program.atoms], most[:, : program.atoms] = loads - unit, loads + unit
        linear = program.permitted.linear
        linear = linear._replace(upper=np.where(linear.upper < linear.total, linear.upper, np.inf))
        gap = _gap(start.moves) * self._exact.cost
        return Joint(
            start.arrived, self._units, program.shares, Band(least, most), linear, self._has_spare, gap
        )

    def solution(self, taken: Moves) -> Solution:
        exact, shares, (arrived, paid) = self._exact, self._program.shares, self._start.after(taken)
        loads, cost = arrived[:, : self._program.atoms], float(shares @ paid)
        loads[loads < self._units[:, None] * 1e-12] = 0.0  # What is left of sums that cancel.
        weights = shares @ loads
        if self._has_spare:
            weights = np.maximum(loads.max(axis=0), self._low)
            room = (exact.weights - weights).clip(0)
            weights = weights + room * max(self._rule.total - weights.sum(), 0.0) / (room.sum() or 1.0)
        both = zip((taken.point, taken.target, taken.mass), unsplit(exact.flows), strict=True)
        point, target, mass = (np.concatenate(field) for field in both)
        point, first = np.unique(point, return_index=True)
        return replace(
            exact,
            weights=weights,
            loads=loads,
            cost=cost,
            measure_costs=paid.clip(0),
            gap=_saving(exact, cost),
            flows=Flows(point, target[first], mass[first]),
            imbalance=None,
        )
