"""Approximate solutions of the outlier LP by consensus ADMM (Boyd et al., 2011), for a support that changes.

A search needs the cost of many similar supports. ADMM gives each to a few digits, and continues from the
last. There are m measures with the weights ``lam``, n points and k atoms. ``load[j, s]`` is the mass that the
flows bring from measure j to target s, where target k is the outlier target. The LP (``lp/program.py``) is
split as::

    minimise    sum_j lam[j] * (sum of flow * cost over the arcs of measure j)
    subject to  each point's flows sum to its mass
                load = z                                          (duals: the potentials g)
                z[:, :k] is in the load set, and z[:, k] is the outlier budget

z is the *consensus variable*, and ``r = load - z`` the *residual*. An iteration is one *sweep* of coordinate
descent over the points' flows, a projection of z, which the constraints supply, and ``g -= penalty * r``.
``admm_steps.py`` has those kernels. Each point may use only a short list of arcs: those with flow, and a few
of least reduced cost ``cost - g`` (``arc_selection.py``). The caller renews the lists as atoms and potentials
move.

There is a penalty for each measure and target. Its base is proportional to the target's typical *margin*, the
difference in reduced cost between a point's main arc and its best unused one, over the target's weight. It
rises above that base while its residual stalls, but only so far that a step of the potential stays within the
*trust radius*. That is a share of the cost *across the support*, from a point to its farthest atom.

Invariants: the flows meet the points' masses, and z is feasible, but ``load = z`` holds only in the limit. So
:meth:`Admm.estimate` is no bound on the cost, in either direction. The x-update is inexact and the penalties
adapt, so no convergence theorem applies. The weights of a result always come from an exact solver.
"""

from collections.abc import Callable
from copy import copy
from typing import Self, TypeAlias, TypeVar, cast

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block, LocalBlocks, in_threads
from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import TwoNearest, two_nearest_listed
from metricwb.lp.program import Program
from metricwb.lp.solution import CLOSED_POTENTIAL
from metricwb.lp.trimming import trim
from metricwb.search import admm_steps as steps
from metricwb.search import arc_selection as selection

Part = TypeVar("Part")
#: Takes a block of points and a range of its rows. Returns their (k, rows) costs, in a new array.
BlockCosts: TypeAlias = Callable[[Block, slice], Floats]

# All tuned.
_PENALTY = 3.0  # A residual as large as a target's weight moves its potential by so many typical margins.
_TRUST_RADIUS = 0.3  # The longest step of a potential, as a share of the cost across the whole support.
_STALLED_PENALTY = 8  # ADMM converges slowly if the median penalty is this many times its base.
_LONG_ARC = 10  # An arc is long if it costs this many times its point's least cost plus the median of those.
_MARGIN_POINTS, _MARGIN_POINTS_AN_ATOM = 2000, 100  # About so many points are used to measure margins.


class Admm:
    """The state of ADMM on a program whose points are in memory.

    The program gives the points and the constraints. The costs come with each call of :meth:`select_arcs`,
    which must precede the first iteration.

    Attributes:
        blocks: The points, in blocks that threads can sweep side by side.
        mass: (n,) Each point's mass. Each measure has the mass 1.
        owner: (n,) Each point's measure.
        measure_weights: (m,) ``lam``, all positive.
        pooled_mass: (n,) ``mass * lam[owner]``.
        constraints: Those on the present atoms.
        arcs: The lists of arcs, with their costs.
        flow: (arcs,) The flow on each.
        variables: The (m, k + 1) arrays: loads, z, potentials, penalties, and the *prices*
            ``g - penalty * r``, which a sweep subtracts from the costs. Also the dummy points' flows, (m, k).
    """

    def __init__(
        self,
        program: Program,
        potentials: Floats | None = None,
        margin_range: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        """Start from these (m, k + 1) potentials, or else from 0.

        Only the margins strictly inside ``margin_range`` set the penalties.
        """
        self.blocks = cast(LocalBlocks, program.points).blocks
        self.threads = program.threads
        self.mass = program.mass
        self.owner = program.owner
        self.measure_weights = program.measure_weights
        self.pooled_mass = self.mass * self.measure_weights[self.owner]
        self.constraints = program.constraints
        self.arcs = Arcs.none(program.size)
        self.flow = np.empty(0)
        self._margin_range = margin_range
        self._bounds = program.bounds
        self._outlier_budget, self._spare_mass = map(float, program.outliers)
        counts = np.bincount(np.concatenate([block.owners for block in self.blocks])).astype(float)
        self._rows = [steps.BlockRows(each.owners, each.start + each.bounds, counts) for each in self.blocks]

        shape = len(program.sizes), program.atoms + 1
        self.variables = steps.Variables(
            load=np.zeros(shape),
            z=np.zeros(shape),
            potentials=np.zeros(shape) if potentials is None else potentials.copy(),
            price=np.zeros(shape),
            penalty=np.ones(shape),
            base_penalty=np.ones(shape),
            last_residual=np.ones(shape),
            dummy_flow=np.zeros((shape[0], program.atoms)),
        )
        if potentials is None or self._outlier_budget == 0:
            self.potentials[:, -1] = CLOSED_POTENTIAL
        self._needs_trimming = potentials is None and self._outlier_budget > 0
        self._needs_z = True
        self._final_count = program.atoms
        self._typical_margin = np.empty(0)  # (k + 1,) once there are lists.

    @property
    def potentials(self) -> Floats:
        """(m, k + 1) g. Without an outlier budget, the last column is so low that no point chooses it."""
        return self.variables.potentials

    @property
    def atoms(self) -> int:
        return int(self.potentials.shape[1]) - 1

    @property
    def weights(self) -> Floats:
        """(k + 1,) The atoms' weights, ``lam @ z``, and last the outlier budget."""
        return self.measure_weights @ self.variables.z

    def each_block(self, visit: Callable[[Block], Part]) -> list[Part]:
        """Visit the blocks, on ``threads`` threads."""
        return in_threads(visit, self.blocks, self.threads)

    def select_arcs(self, costs: BlockCosts, most_pairs: int = 1 << 20) -> None:
        """Renew the lists, keeping the flows. About ``most_pairs`` costs are asked for at a time."""
        criteria = selection.ArcCriteria(self.owner, self.mass, self.potentials, self._outlier_budget > 0)
        arcs, flow = selection.unfilled_lists(self.arcs, self.flow, criteria)
        width = max(64, most_pairs // self.atoms)

        def fill(block: Block) -> float:
            """Write a block's lists, and return about the cost across the whole support."""
            across = 0.0
            for low in range(0, len(block.mass), width):
                table = costs(block, slice(low, low + width))
                # The least of three points' highest costs, as one of them may be a far outlier.
                across = max(across, float(table[:, :3].max(axis=0).min()))
                selection.fill_lists(table, block.start + low, criteria, self.arcs, self.flow, arcs, flow)
            return across

        self._trust_radius = _TRUST_RADIUS * max(self.each_block(fill))
        self.arcs, self.flow = arcs, flow
        if self._needs_trimming:
            self._trim()
        load = self.variables.load
        load[:] = self.totals()[0]
        load[:, :-1] += self.variables.dummy_flow
        if self._needs_z:
            self._start_z()
        self._set_base_penalty()
        self.update_prices()
        self._potentials_at_selection = self.potentials[:, :-1].copy()

    def are_arcs_stale(self) -> bool:
        """Say whether a potential has moved by more than the trust radius since the arcs were selected."""
        return bool(
            np.abs(self.potentials[:, :-1] - self._potentials_at_selection).max() > self._trust_radius
        )

    def iterate(self, count: int) -> None:
        """Run ``count`` iterations."""
        variables = self.variables
        if len(self.blocks) == 1:
            steps.iterations_with(self._consensus.z_update)(
                count,
                self._rows[0],
                self.arcs,
                self.flow,
                variables,
                self._consensus,
                self._spare_mass or None,
                self._trust_radius,
            )
            return

        def sweep(rows: steps.BlockRows) -> Floats:
            return steps.sweep(rows, self.arcs, self.flow, variables.price, variables.penalty)

        for _ in range(count):
            for rows, change in zip(self._rows, in_threads(sweep, self._rows, self.threads), strict=True):
                steps.add_rows(variables.load, rows.owners, change)
            self._update_z_and_potentials(step=1.0)

    def update_prices(self) -> None:
        """Prepare the next sweep after a change from outside: update z, but take no dual step."""
        self._update_z_and_potentials(step=0.0)

    def shift_potentials(self, rise: Floats, flow: Floats) -> None:
        """After the atoms have moved, raise each potential by the mean rise in the cost of its flows.

        That keeps the reduced costs about as they were. Both arrays are (m, k): the sums of flow times the
        rise in cost, and of the flow. The potential of a load that no constraint holds stays 0.
        """
        flow = flow * self._consensus.is_binding(self.potentials[:, :-1])
        steps.shift_potentials(self.potentials, rise, flow, self.measure_weights)

    def totals(self) -> tuple[Floats, Floats]:
        """Return the flow, and the flow times the cost, from each measure to each target: (m, k + 1) each."""
        mass, paid = np.zeros(self.potentials.shape), np.zeros(self.potentials.shape)
        steps.add_flows(self.arcs, self.flow, self.owner, mass, paid)
        return mass, paid

    def estimate(self) -> float:
        """Return the Lagrangian, ``cost of the flows - sum(lam * g * r)``, or 0 if that is negative."""
        residual = self.variables.load - self.variables.z
        paid = np.add.reduceat(self.flow * self.arcs.cost, self.arcs.first[self._bounds[:-1]])
        return max(float(self.measure_weights @ (paid - (self.potentials * residual).sum(axis=1))), 0.0)

    def residual_penalty(self, measure_weights: Floats | None = None) -> float:
        """Return ``sum(lam * penalty * r**2)``, which is about the error of the estimate."""
        lam = self.measure_weights if measure_weights is None else measure_weights
        residual = self.variables.load - self.variables.z
        return float(lam @ (self.variables.penalty * residual**2).sum(axis=1))

    def long_arc_share(self) -> float:
        """Return the share of the cost that is paid on long arcs, or 0 if ADMM converges well.

        Mass takes long arcs where distant clusters hold different shares of the measures. Potentials are then
        as large as the gaps between clusters, but must be precise on the scale of one cluster. So the LP is
        ill conditioned, and most penalties have risen.
        """
        if np.median(self.variables.penalty / self.variables.base_penalty) < _STALLED_PENALTY:
            return 0.0
        first, target, cost = self.arcs
        point = self.arcs.point()
        least = np.minimum.reduceat(np.where(target < self.atoms, cost, np.inf), first[:-1].astype(np.int64))
        paid = self.flow * cost * self.measure_weights[self.owner[point]]
        is_long = cost > _LONG_ARC * (least[point] + np.median(least))
        return float(paid[is_long].sum() / paid.sum()) if paid.any() else 0.0

    def two_nearest(self) -> TwoNearest:
        """Return each point's two least reduced costs among its listed arcs, and the target of the least."""
        return two_nearest_listed(self.arcs, self.owner, self.potentials)

    def with_atoms(
        self, parents: Ints, successors: Ints | None = None, *, final_count: int | None = None
    ) -> Self:
        """Return a copy for other atoms. It shares ``flow`` and the arcs' costs until :meth:`select_arcs`.

        Args:
            parents: For each new atom, the present one whose potentials and penalties it inherits.
            successors: For each present atom, the new one that takes over its flows, or -1 for none. By
                default it is the first that has it as its parent.
            final_count: The number of atoms for which weight limits are meant, if that is another.
        """
        count = len(parents)
        if successors is None:
            successors = np.full(self.atoms, -1)
            successors[parents[::-1]] = np.arange(count)[::-1]
        has_successor = successors >= 0
        # The outlier target gets the number `count`. The next selection drops arcs to any higher number.
        renumbered = np.append(np.where(has_successor, successors, count + 1), count).astype(np.uint32)
        dummy_flow = np.zeros((len(self.measure_weights), count))
        if self._spare_mass > 0:
            np.add.at(dummy_flow.T, successors[has_successor], self.variables.dummy_flow.T[has_successor])
        columns = np.append(parents, self.atoms)
        inherited = [array.take(columns, axis=1) for array in self.variables[:-1]]

        new = copy(self)
        new.arcs = self.arcs._replace(target=renumbered[self.arcs.target])
        new.variables = steps.Variables._make([*inherited, dummy_flow])
        new._typical_margin = self._typical_margin[columns]
        new._final_count = final_count or count
        new._needs_z = True
        return new

    def _update_z_and_potentials(self, step: float) -> None:
        variables = self.variables
        if self._spare_mass > 0:
            steps.update_dummy_flows(variables, self._spare_mass)
        self._consensus.z_update(
            self._consensus, variables.load, variables.potentials, variables.penalty, variables.z
        )
        steps.update_potentials(variables, step, self._trust_radius)

    def _trim(self) -> None:
        """Start the outlier target: it takes the points with costs above their measure's trimming level."""
        least = self.two_nearest().least
        levels = trim(self.mass, least, self._outlier_budget, self._bounds).levels
        self.potentials[:, -1] = -levels
        is_outlier = least > levels[self.owner]
        self.flow[np.repeat(is_outlier, self.arcs.counts())] = 0.0
        self.flow[self.arcs.first[:-1][is_outlier]] = self.mass[is_outlier]  # That target is listed first.
        self._needs_trimming = False

    def _start_z(self) -> None:
        """Set every row of z to the mean loads, and get the z-update for the present atoms."""
        weights = self.measure_weights @ self.variables.load[:, :-1]
        self.variables.z[:, :-1] = weights
        self.variables.z[:, -1] = self._outlier_budget
        self._consensus = self.constraints.consensus(weights, self._final_count)
        self._needs_z = False

    def _set_base_penalty(self) -> None:
        """Set the base penalties from the present margins. Each penalty keeps its ratio to its base."""
        points, atoms = len(self.mass), self.atoms
        stride = 1 + points // (_MARGIN_POINTS + _MARGIN_POINTS_AN_ATOM * atoms)
        main_target, margin = selection.margins(self.arcs, self.flow, self.owner, self.potentials, stride)
        low, high = self._margin_range
        margin[(margin <= low) | (margin >= high)] = np.inf
        rounds = 1
        if len(self._typical_margin) == 0:
            usable = margin[margin < np.inf]
            median = np.median(usable) if len(usable) else min(self.arcs.cost.max(), high) or 1.0
            self._typical_margin = np.full(atoms + 1, median)
            rounds = 4
        mass = self.pooled_mass[::stride].copy()
        selection.fit_typical_margins(main_target, margin, mass, self._typical_margin, rounds)
        least_weight = min(2 / points, 0.2 / atoms)  # It keeps the penalty of an empty atom finite.
        by_target = _PENALTY * self._typical_margin / np.maximum(self.weights, least_weight)

        penalty, base = self.variables.penalty, self.variables.base_penalty
        penalty /= base
        base[:] = by_target
        if not self.constraints.is_limited:
            # z follows measure j by the share lam[j], so only the rest of a change in its load is a residual.
            base[:, :-1] *= 1.001 - self.measure_weights[:, None]
        penalty *= base
