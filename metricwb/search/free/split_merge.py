"""Split and merge moves for free atoms, as in ISODATA and in local search for k-means, priced by LP duals.

An ``Iterate`` is a support of k atoms with approximate flows, and with the potentials g, of the shape (m, k +
1), for m measures and the outlier target. The *reduced cost* of point i of measure j at target s is
``cost(s, i) - g[j, s]``. Let ``least[i]`` and ``second[i]`` be its two lowest among the point's listed arcs,
and ``b[i]`` its mass times its measure's weight. The point is *served* if the lowest is at an atom. With g
held fixed::

    loss of removing atom s  =  sum of b[i] * (second[i] - least[i])  over the points whose best target is s
    gain of a new atom at y  =  sum_i b[i] * max(least[i] - (cost(y, i) - g[j, parent]), 0)

A new atom is drawn from the points, and inherits the potentials of that point's best atom, its *parent*. A
point is drawn in proportion to ``b`` times its *excess*: its cost at the parent, less the least cost on any
arc with flow from its measure to the parent. (What even the nearest point pays is the offset between the
measures, which no new atom saves.) An atom's *spread* is the sum of ``b`` times excess over its points.

Mass *crosses a gap* where distant clusters hold different shares of the measures. ``iterate.admm`` holds the
listed ``arcs``, their ``flow``, and ``b`` as ``pooled_mass``. Its ``totals()`` are the flow and the cost
paid, by measure and target. ``select_arcs`` renews the lists.

Losses and gains only rank the changes. The caller descends from the result, and judges that by its cost.

Invariants: the given iterate is never changed, the fixed atoms stay in front, and in the iterate that is
returned each point's flows sum to its mass.
"""

from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, joined
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import two_nearest
from metricwb.lp.trimming import trimming_level
from metricwb.search.free.descent import Iterate

# All tuned.
_SPLIT_GAIN = 0.2  # A split is taken to save this share of the parent's spread, beyond the gain above.
# Limits on the new atoms, and on their costs, that are priced.
_LEAST_PRICED, _MOST_PRICED_PAIRS = 16, 2_000_000
_LEAST_COMPARED = 128  # The atoms of least loss whose mergers are priced.
_DECISIVE = 8  # The factor in `is_well_separated`.
_LEAST_EXCESS = 0.01  # This share of a point's cost is added to its excess, so that any point can be drawn.
# The ranges of three random numbers: factors on the scores of new atoms and of mergers, so that trials
# differ, and the share of its parent's mass that a new atom takes.
_GAIN_NOISE, _LOSS_NOISE, _SPLIT_SHARE = (0.3, 1.0), (0.7, 1.0), (0.25, 0.5)


class Marginals:
    """The losses and the gains at one iterate.

    Attributes:
        least, second, target: (n,) Each point's two least reduced costs, and the target of the least.
        parent, excess: (n,) Each point's best atom, and its excess there.
        spread: (k,) Each atom's spread.
    """

    def __init__(self, iterate: Iterate) -> None:
        admm = iterate.admm
        self.iterate = iterate
        self.least, self.second, self.target = admm.two_nearest()
        self.excess, self.parent = _excess(admm.arcs, admm.flow, admm.owner, admm.potentials)
        is_served = self.target < admm.atoms
        # An outlier counts for no more than the costliest point that is served.
        np.minimum(self.excess, self.excess.max(where=is_served, initial=0.0), out=self.excess)
        self.spread = self._by_atom(self.excess)

    @cached_property
    def tail_mass(self) -> float:
        """The least served mass that holds half of all the spread."""
        admm = self.iterate.admm
        order = np.argsort(-self.excess)
        mass = (admm.pooled_mass * (self.target < admm.atoms))[order]
        spread = np.cumsum(mass * self.excess[order])
        return float(mass[: np.searchsorted(spread, spread[-1] / 2) + 1].sum()) if spread[-1] > 0 else 1.0

    def losses(self) -> Floats:
        """Return (k,): each atom's loss. It is infinite for a fixed atom, and for the only target."""
        with np.errstate(invalid="ignore"):  # A point of mass 0 with one target gives 0 * inf.
            losses = np.nan_to_num(self._by_atom(self.second - self.least), nan=np.inf, posinf=np.inf)
        losses[: self.iterate.problem.kept_count] = np.inf
        return losses

    def candidates(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw points, and return their numbers and gains. Past a limit on the work, the gain is 0."""
        problem, admm = self.iterate.problem, self.iterate.admm
        odds = admm.pooled_mass * self.excess
        drawn = draw(odds if odds.any() else admm.pooled_mass, count, rng)
        priced = drawn[: max(_LEAST_PRICED, _MOST_PRICED_PAIRS // len(odds))]
        atoms = problem.pooled.points[priced]
        inherited = np.ascontiguousarray(admm.potentials[:, self.parent[priced]].T)

        def gains_in(block: Block) -> Floats:
            mass, least = admm.pooled_mass[block.start :], self.least[block.start :]
            return _gains(
                problem.cost(atoms, block.points), inherited, block.owners, block.bounds, mass, least
            )

        gains = np.zeros(count)
        gains[: len(priced)] = np.sum(admm.each_block(gains_in), axis=0)
        return drawn, gains

    def _by_atom(self, amounts: Floats) -> Floats:
        """Return (k,): the sum of ``b * amounts`` over the points whose best target is each atom."""
        admm = self.iterate.admm
        return np.bincount(self.target, admm.pooled_mass * amounts, admm.atoms + 1)[:-1].astype(float)


def is_well_separated(iterate: Iterate, rng: np.random.Generator) -> bool:
    """Say whether trying changes seems useless. This is a heuristic, and proves nothing.

    It holds if every atom's loss far exceeds both the cost of the costliest cell and the gain of any drawn
    point.
    """
    admm = iterate.admm
    if iterate.cost == 0 or iterate.problem.kept_count == admm.atoms:
        return True
    marginals = Marginals(iterate)
    losses = marginals.losses()
    if iterate.problem.outliers[0] > 0:
        losses = np.maximum(losses, _cost_without_each(iterate) - iterate.cost)
    costliest_cell = (admm.measure_weights @ admm.totals()[1]).max()
    if not losses.min() > _DECISIVE * costliest_cell:
        return False
    return bool(losses.min() > _DECISIVE * marginals.candidates(admm.atoms + 8, rng)[1].max())


def _cost_without_each(iterate: Iterate) -> Floats:
    """Return (k,): a lower bound on the cost without each atom, while the others stay where they are.

    It is the dual value of trimmed nearest-atom assignment, at the trimming level of a slightly smaller
    budget. Where a gap in cost parts inliers from outliers, the outlier target's potential may lie at the
    gap's near end, and the losses are then too low. The smaller budget puts the level at the far end.
    """
    problem, admm = iterate.problem, iterate.admm
    found = admm.each_block(lambda block: two_nearest(problem.cost(iterate.support, block.points)))
    nearest, second, atom = (np.concatenate(field) for field in zip(*found, strict=True))
    budget, mass = problem.outliers[0], admm.pooled_mass
    level = trimming_level(nearest, mass, budget - admm.weights[:-1].min() / 2)
    capped = np.minimum(nearest, level)
    rise = np.bincount(atom, mass * (np.minimum(second, level) - capped), admm.atoms)
    return np.asarray(mass @ capped - budget * level + rise)


def with_more_atoms(marginals: Marginals, count: int, k: int, rng: np.random.Generator) -> Iterate:
    """Return a copy with up to ``count`` more atoms, one a parent at most. Weight limits refer to ``k``.

    An atom that is drawn from a served point *splits* its parent: it takes the same share of each measure's
    flow into the parent, and both then move to their centres. That keeps the loads feasible, and works even
    where no point is near a good atom, as in many dimensions. An atom that is drawn from an outlier is placed
    on that point, and the points whose reduced cost it lowers are routed anew.
    """
    iterate = marginals.iterate
    atoms = iterate.admm.atoms
    drawn, gains = marginals.candidates(3 * min(atoms, count) + 8, rng)
    scores = gains + _SPLIT_GAIN * marginals.spread[marginals.parent[drawn]]
    drawn = drawn[np.argsort(-scores * rng.uniform(*_GAIN_NOISE, len(drawn)))]
    first_of_parent = np.sort(np.unique(marginals.parent[drawn], return_index=True)[1])
    drawn = drawn[first_of_parent][:count]
    parents = marginals.parent[drawn]
    points = iterate.problem.pooled.points[drawn]
    is_split = marginals.target[drawn] == parents
    children = atoms + np.flatnonzero(is_split)

    support = joined([iterate.support, points])
    support[children] = support[parents[is_split]]
    new = iterate.with_atoms(support, np.concatenate([np.arange(atoms), parents]), k)
    admm = new.admm
    is_rerouted = _prefer_new_atoms(marginals, points[~is_split], parents[~is_split])
    # The next selection of arcs sends mass that has no flow to its best target.
    admm.flow = np.where(np.repeat(is_rerouted, admm.arcs.counts()), 0.0, admm.flow)
    admm.arcs, admm.flow = _split_flows(new, parents[is_split], children, points[is_split], rng)
    if is_rerouted.any():
        new.select_arcs()
    new.move(new.step(is_feasible=True).support, selects_arcs=True)
    return new


def _prefer_new_atoms(marginals: Marginals, atoms: Points, parents: Ints) -> Points:
    """Return (n,): whether one of these new atoms lowers each point's least reduced cost."""
    problem, admm = marginals.iterate.problem, marginals.iterate.admm
    prefers = np.zeros(len(admm.owner), bool)
    for low in range(0, len(atoms), _LEAST_PRICED):
        some = slice(low, low + _LEAST_PRICED)
        reduced = (
            problem.cost(atoms[some], problem.pooled.points) - admm.potentials[:, parents[some]][admm.owner].T
        )
        prefers |= reduced.min(axis=0) < marginals.least
    return prefers


def _split_flows(
    iterate: Iterate, parents: Ints, children: Ints, points: Points, rng: np.random.Generator
) -> tuple[Arcs, Floats]:
    """Return new arcs and flows, in which each child has one share of each measure's flow into its parent.

    The three arrays have an entry for each split. A child lies on its parent, and takes the flow that would
    gain most from going to the split's drawn point instead.
    """
    problem, admm = iterate.problem, iterate.admm
    arcs, splits = admm.arcs, len(parents)
    split_of_target = np.full(admm.atoms + 1, -1)
    split_of_target[parents] = np.arange(splits)
    used = np.flatnonzero((admm.flow > 0) & (split_of_target[arcs.target] >= 0))  # The arcs into parents.
    if len(used) == 0:
        return arcs._replace(cost=arcs.cost.copy()), admm.flow  # The next move overwrites the costs.
    used = used[np.argsort(split_of_target[arcs.target[used]], kind="stable")]
    split = split_of_target[arcs.target[used]]
    source = np.searchsorted(arcs.first, used, side="right") - 1  # The point of each used arc.
    cells = np.split(source, np.searchsorted(split, np.arange(1, splits)))
    to_drawn_point = [
        problem.cost(points[[number]], problem.pooled.points[cell])[0]
        for number, cell in enumerate(cells)
        if len(cell)
    ]
    saving = arcs.cost[used] - np.concatenate(to_drawn_point)

    # A group is the arcs from one measure into one parent. Sort each by falling saving; the groups stay in
    # place.
    group = split * len(problem.sizes) + admm.owner[source]
    order = np.lexsort((-saving, group))
    used, source, saving = used[order], source[order], saving[order]
    flow = admm.flow[used]
    weighted_flow = flow * admm.measure_weights[admm.owner[source]]
    share = _child_shares(split, weighted_flow, arcs.cost[used], saving, rng.uniform(*_SPLIT_SHARE, splits))
    sums = np.concatenate([[0.0], np.cumsum(flow)])
    before_group = sums[np.searchsorted(group, group)]
    group_flow = sums[np.searchsorted(group, group, side="right")] - before_group
    taken = np.clip(share[split] * group_flow - (sums[:-1] - before_group), 0, flow)

    remaining = admm.flow.copy()
    remaining[used] -= taken
    counts = arcs.counts() + np.bincount(source, minlength=len(admm.owner))
    target = np.insert(arcs.target, used + 1, children[split])
    cost = np.insert(arcs.cost, used + 1, arcs.cost[used])
    return Arcs.from_counts(counts, target, cost), np.insert(remaining, used + 1, taken)


def _child_shares(split: Ints, flow: Floats, cost: Floats, saving: Floats, shares: Floats) -> Floats:
    """Lower the given share of each split where a few far points hold much of the parent's cost.

    The child then takes only the mass that is nearer to its drawn point. With more, its centre would stay far
    from those points. The first four arrays have an entry for each arc into a parent.
    """
    mass = np.bincount(split, flow, len(shares))
    paid = np.bincount(split, flow * cost, len(shares))
    nearer = np.bincount(split, flow * (saving > 0), len(shares))
    gain = np.bincount(split, flow * np.maximum(saving, 0.0), len(shares))
    is_far = (gain > _SPLIT_GAIN * paid) & (nearer < shares * mass)
    return np.divide(nearer, mass, out=shares.copy(), where=is_far)


def with_fewer_atoms(iterate: Iterate, k: int, rng: np.random.Generator) -> Iterate:
    """Return a copy in which some or all of the atoms beyond ``k`` have merged into their nearest atom.

    A loss at fixed potentials misleads where mass crosses a gap. So an atom's score is its loss plus Ward's
    cost of its best merger, ``w1 * w2 / (w1 + w2) * cost(atom 1, atom 2)`` for the weights w.
    """
    atoms, fixed = len(iterate.support), iterate.problem.kept_count
    surplus = atoms - k
    losses = Marginals(iterate).losses()
    count = min(max(2 * surplus, _LEAST_COMPARED), _MOST_PRICED_PAIRS // atoms)
    compared = fixed + np.argsort(losses[fixed:])[:count]
    costs = iterate.problem.cost(iterate.support[compared], iterate.support)
    weights = np.maximum(iterate.admm.weights[:-1], 1e-300)
    mergers = costs / np.add.outer(1 / weights[compared], 1 / weights)
    mergers[np.arange(len(compared)), compared] = np.inf
    scores = (losses[compared] + mergers.min(axis=1)) * rng.uniform(*_LOSS_NOISE, len(compared))
    order = np.argsort(scores)[: 2 * surplus]

    stays = np.ones(atoms, bool)
    successors = np.arange(atoms)
    is_successor = np.zeros(atoms, bool)  # Each of two close atoms has a low loss only while the other stays.
    for s, to_others in zip(compared[order], costs[order], strict=True):
        if surplus > 0 and not is_successor[s]:
            stays[s] = False
            surplus -= 1
            successors[s] = np.argmin(np.where(stays, to_others, np.inf))
            is_successor[successors[s]] = True
    new_number = np.cumsum(stays) - 1
    new = iterate.with_atoms(iterate.support[stays], np.flatnonzero(stays), k, new_number[successors])
    new.select_arcs()
    return new


def empty_atoms(iterate: Iterate) -> Ints:
    """Return the atoms that receive no flow, except the fixed ones. If no atom receives any, return none."""
    is_used = iterate.admm.totals()[0][:, :-1].sum(axis=0) > 0
    is_used[: iterate.problem.kept_count] = True
    return np.flatnonzero(~is_used & is_used.any())


def without_atoms(iterate: Iterate, dropped: Ints, k: int) -> Iterate:
    """Return a copy that lacks these atoms. Their flows go to each point's best remaining target."""
    remaining = np.delete(np.arange(len(iterate.support)), dropped)
    new = iterate.with_atoms(iterate.support[remaining], remaining, k)
    new.select_arcs()
    return new


@kernel
def _excess(arcs: Arcs, flow: Floats, owner: Ints, potentials: Floats) -> tuple[Floats, Ints]:
    """Return each point's excess and its parent. Point i belongs to the measure ``owner[i]``."""
    first, target, cost = arcs
    atoms = potentials.shape[1] - 1
    offset = np.empty(potentials.shape)  # The least cost with flow, from each measure to each target.
    offset[:] = np.inf
    excess = np.empty(len(owner))
    parent = np.empty(len(owner), np.int64)
    parent[:] = 0
    for i in range(len(owner)):
        j = owner[i]
        least = np.inf
        for e in range(first[i], first[i + 1]):
            s = target[e]
            if flow[e] > 0:
                offset[j, s] = min(offset[j, s], cost[e])
            if s < atoms and cost[e] - potentials[j, s] < least:
                least = cost[e] - potentials[j, s]
                parent[i] = s
                excess[i] = cost[e]
    for i in range(len(owner)):
        excess[i] = max(excess[i] - offset[owner[i], parent[i]], 0.0) + _LEAST_EXCESS * excess[i]
    return excess, parent


@kernel
def _gains(costs: Floats, inherited: Floats, owners: Ints, bounds: Ints, b: Floats, least: Floats) -> Floats:
    """Return the gain of each new atom on one block.

    ``costs`` is (new atoms, points), and the potentials ``inherited`` are (new atoms, m). The block's points
    ``bounds[r]:bounds[r + 1]`` belong to the measure ``owners[r]``.
    """
    gains = np.zeros(len(costs))
    for atom in range(len(costs)):
        for r in range(len(owners)):
            own = slice(bounds[r], bounds[r + 1])
            own_costs, own_b, own_least = costs[atom, own], b[own], least[own]
            gain = 0.0
            for i in range(len(own_costs)):
                saved = own_least[i] - own_costs[i] + inherited[atom, owners[r]]
                gain += own_b[i] * (saved if saved > 0 else 0.0)
            gains[atom] += gain
    return gains
