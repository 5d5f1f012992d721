"""Numbered sites, and the table of their costs to the points of a problem in memory.

Within the search among sites, a support is an array ``atoms`` of shape (k,), which holds the number of each
atom's site. An index into that array is a *slot*. Every support satisfies::

    atoms[:fixed] == 0, 1, ..., fixed - 1      the fixed atoms are the first sites, and never move
    site s occurs at most most_atoms[s] times  which is once, unless it stands for several equal input points

The n points are numbered through all measures in order. Costs do not include the measures' weights.

A forbidden pair has the large finite cost ``cost.unreachable``. Here that cost is raised for light points, so
that a support which serves one through a forbidden pair is still worse than any that does not. That cost and
a sentinel (``sentinels.py``) are *prohibitive*. A support is a *cover* if all mass but the outliers has an
atom at an ordinary cost.
"""

from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points, are_same, joined
from metricwb.base.blocks import in_threads
from metricwb.base.resources import check_memory
from metricwb.lp.constraints import Capacity, Constraints
from metricwb.lp.program import Program
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING
from metricwb.problem import Problem
from metricwb.search.sites.sentinels import prohibitive_cost

Singles: TypeAlias = NDArray[np.float32]

_CHUNK_PAIRS = 1 << 18  # Tuned: so many costs are computed at once, and stay in the processor's cache.
_MOST_CHUNK_ROWS = 64  # Tuned: the most rows among them.
_PROBED_SITES = 16  # Tuned: the sites among whose costs a sentinel is looked for.
_LARGEST_ENTRY = 1e30  # For correctness: entries are capped here, so that their sums fit into float32.
# For correctness: ``cost.unreachable`` outweighs all allowed costs for a point of at least this mass.
_LIGHT_MASS = 1e-5


class Sites:
    """Numbered sites, whose costs are computed when they are asked for.

    Attributes:
        places: (sites,) The sites as the metric takes them. The fixed atoms come first.
        fixed: The number of fixed atoms.
        program: The problem's outlier LP, with no atoms yet. It gives the points' masses and measures.
    """

    def __init__(self, problem: Problem, places: Points) -> None:
        self.problem = problem
        self.places = places
        self.fixed = problem.kept_count
        self.program = engine.program_for(problem, places[:0])

    @cached_property
    def weighted_mass(self) -> Floats:
        """(n,) Each point's mass times the weight of its measure."""
        return self.program.measure_weights[self.program.owner] * self.program.mass

    @cached_property
    def capacities(self) -> Floats:
        """(sites,) The most that an atom there takes from one measure, in the user's units. It may be inf."""
        return self.problem.constraints.capacities(self.places)

    @cached_property
    def most_atoms(self) -> Ints:
        """(sites,) How many atoms each site may hold."""
        return self.problem.most_atoms(self.places)

    @cached_property
    def load_range(self) -> tuple[Floats, Floats]:
        """The least load of an atom on each site, (sites,), and its greatest load by measure, (m, sites)."""
        count = len(self.places)
        low, ceiling = self.constraints(np.arange(count)).ranges(count)
        return low, np.minimum(ceiling, self.problem.constraints.total)

    @cached_property
    def most_weight(self) -> Floats:
        """(sites,) The greatest load that every measure may bring, or -inf if it is below the least load."""
        low, ceiling = self.load_range
        most = ceiling.min(axis=0)
        return np.where(most * (1 + LIMIT_ROUNDING) >= low, most, -np.inf)

    @cached_property
    def prohibitive(self) -> float:
        """A cost that only forbidden pairs and sentinels exceed, or inf if there are none."""
        count = min(len(self.places), _PROBED_SITES) if self.problem.cost.metric_has_sites else 0
        return prohibitive_cost(self.problem.cost, self.costs(np.arange(count)))

    def is_cover(self, costs: Floats) -> bool:
        """Say whether, at these (atoms, n) costs, all mass but the outliers can avoid prohibitive ones."""
        program = self.program
        is_stranded = costs.min(axis=0, initial=np.inf) > self.prohibitive
        stranded_mass = np.add.reduceat(program.mass * is_stranded, program.bounds[:-1])
        return bool(stranded_mass.max() <= program.outliers[0] + MASS_ROUNDING)

    def constraints(self, atoms: Ints) -> Constraints:
        """Return the constraints on the loads of a support."""
        if self.problem.capacity is None:
            return self.problem.constraints
        return replace(self.problem.constraints, capacity=Capacity(self.capacities[atoms]))

    def program_of(self, atoms: Ints) -> Program:
        """Return the outlier LP of a support."""
        return engine.program_for(self.problem.under(self.constraints(atoms)), self.places[atoms])

    def can_hold(self, atoms: Ints) -> NDArray[np.bool_]:
        """Say whether a support has capacity for all mass. ``atoms`` may hold one support in each row."""
        return np.asarray(self.most_weight[atoms].sum(axis=-1) >= self._needed_weight)

    def vacancies(self, atoms: Ints) -> Ints:
        """Return (sites,): how many more atoms each site may take. One that is too small takes none."""
        return np.where(self.most_weight > -np.inf, self.most_atoms, 0) - np.bincount(
            atoms, minlength=len(self.places)
        )

    def costs(self, atoms: Ints) -> Floats:
        """Return (len(atoms), n) in a new array."""
        costs = np.empty((len(atoms), self.program.size))
        self._write_costs(self.places[atoms], costs, 1.0)
        return costs

    @property
    def _needed_weight(self) -> float:
        return self.problem.constraints.total * (1 - LIMIT_ROUNDING / 2)

    def _write_costs(self, places: Points, out: Singles | Floats, scale: float) -> None:
        """Write the costs from the points to these places, over ``scale``, in chunks.

        A graph runs one shortest-path search for each node of a chunk's shorter side. So every chunk spans
        the whole of the table's longer side.
        """
        cost, points = self.problem.cost, self.problem.pooled.points
        height = min(max(_CHUNK_PAIRS // max(out.shape), 1), _MOST_CHUNK_ROWS)
        # If distances are computed one by one, half of a symmetric table is copied from the other half.
        is_computed = not (cost.geometry.is_fast or cost.has_sites) and cost.unreachable is None
        is_mirrored = is_computed and cost.declared_symmetric and are_same(places, points).all()

        def write_chunk(low: int) -> None:
            short_side = slice(low, low + height)
            long_side = slice(low if is_mirrored else None, None)
            rows, columns = (short_side, long_side) if len(places) <= len(points) else (long_side, short_side)
            costs = cost(places[rows], points[columns])
            if cost.unreachable is not None:
                costs = np.where(costs == cost.unreachable, costs * self._forbidden_factor[columns], costs)
            costs /= scale
            if out.dtype == np.float32:
                np.minimum(costs, _LARGEST_ENTRY, out=costs)
            out[rows, columns] = costs
            if is_mirrored:
                out[low + height :, rows] = out[rows, low + height :].T

        in_threads(write_chunk, range(0, min(out.shape), height), self.problem.threads)

    @cached_property
    def _forbidden_factor(self) -> Floats:
        """(n,) At least 1, and inversely proportional to a light point's mass and its measure's weight."""
        weights = self.program.measure_weights
        for_measure = weights.max() / weights[self.program.owner]
        return np.asarray(for_measure * _LIGHT_MASS / np.clip(self.program.mass, MASS_ROUNDING, _LIGHT_MASS))


class SiteTable(Sites):
    """Numbered sites with all their costs, in single precision.

    Attributes:
        entries: (sites, n) The costs over ``scale``.
        scale: A power of 2 near the usual costs, so that costs of any magnitude fit into float32.
    """

    def __init__(self, problem: Problem, places: Points, spare_rows: int = 0) -> None:
        """Up to ``spare_rows`` more sites can be added."""
        super().__init__(problem, places[:0])
        rows, points = len(places) + spare_rows, self.program.size
        purpose = f"a table of {rows:,} sites by {points:,} points"
        check_memory(8.0 * rows * points, purpose, "lower k or the effort")
        self.scale = _typical_cost(problem, places)
        self._storage = np.empty((rows, points), np.float32)
        self.add(places)

    def add(self, places: Points) -> None:
        """Append sites. Until the last is added, only ``places`` and ``entries`` may be read."""
        begin = len(self.places)
        self.places = joined([self.places, places])
        self.entries: Singles = self._storage[: len(self.places)]
        self._write_costs(places, self.entries[begin:], self.scale)

    @cached_property
    def entries_by_point(self) -> Singles:
        """(n, sites) The transpose of ``entries``, as a contiguous array."""
        return np.ascontiguousarray(self.entries.T)

    def costs(self, atoms: Ints) -> Floats:
        return self.scale * self.entries[atoms].astype(np.float64)

    def coarseness(self, k: int) -> float:
        """Return the points' median distance to the nearest site, over that to the nearest of about k sites.

        It is near 1 if there are few sites for each atom, or if the space has many dimensions.
        """
        some = self.entries[:: max(len(self.entries) // k, 1)]
        to_all = float(np.median(self.entries.min(axis=0)))
        to_some = float(np.median(some.min(axis=0)))
        return float((to_all / to_some) ** (1 / self.problem.power)) if to_some > 0 else 0.0

    def with_enough_capacity(self, atoms: Ints, moved_last: Ints | None = None) -> Ints:
        """Return a support like this one that can hold all mass, by a greedy choice.

        Each step moves one atom to a site of greater capacity: the move with the least rise in the cost of
        the atom's nearest points, for each unit of missing capacity that it adds. Atoms on sites that are too
        small for the lower weight limit move first, and those in the slots ``moved_last`` move last.
        """
        atoms = atoms.copy()
        while not self.can_hold(atoms):
            held = self.most_weight[atoms]
            is_too_small = held == -np.inf
            held = held.clip(0)
            added = self.most_weight[:, None] - held  # By site and slot, as are the next arrays.
            is_allowed = added > 0
            is_allowed[atoms] = False
            is_allowed[:, : self.fixed] = False
            if is_too_small.any():
                is_allowed &= is_too_small
            if not is_allowed.any():  # Only a rounding error is missing.
                break
            is_preferred = is_allowed.copy()
            if moved_last is not None:
                is_preferred[:, moved_last] = False
            is_nearest = self.entries[atoms].argmin(axis=0) == np.arange(len(atoms))[:, None]
            cell_costs = self.entries @ (is_nearest * self.weighted_mass).astype(np.float32).T
            rise = (cell_costs - cell_costs[atoms].diagonal()).clip(0) + np.finfo(np.float32).tiny
            missing = abs(self._needed_weight - held.sum()) or 1.0
            site, slot = np.nonzero(is_preferred if is_preferred.any() else is_allowed)
            best = (rise[site, slot] / np.minimum(added[site, slot], missing)).argmin()
            atoms[slot[best]] = site[best]
        return atoms


def _typical_cost(problem: Problem, places: Points) -> float:
    """Return a power of 2 near the median of a few costs. Their greatest may only mean "no route"."""
    points = problem.pooled.points
    costs = problem.cost(places[:2], points[:: len(points) // 16 + 1])
    costs = costs[(costs > 0) & (costs != problem.cost.unreachable)]
    if len(costs) == 0:
        return 1.0
    below_greatest = costs[costs < costs.max()]
    typical = np.median(below_greatest) if len(below_greatest) else np.sqrt(costs[0])
    return float(2.0 ** np.floor(np.log2(typical)))
