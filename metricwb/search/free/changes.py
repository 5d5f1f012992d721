"""Add atoms where they promise most, and take away those that are least missed."""

from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints, Points, draw, joined
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.nearest import two_nearest
from metricwb.lp.trimming import trimming_level
from metricwb.search.arcs import Arcs
from metricwb.search.free.layout import Layout

# Tuned. A point's gain underestimates a split of its cluster, so add this share of that cluster's spread.
_SPLIT_GAIN = 0.2
_LEAST_PRICED, _MOST_PRICED_PAIRS = 16, 2_000_000  # Tuned limits on the work of pricing new atoms.
# Tuned. A layout is final if every atom is worth this many times what a new one could be.
_DECISIVE = 8
_LEAST_COMPARED = 128  # Tuned: atoms whose mergers are priced.


class Marginals:
    """What each atom of a layout is worth, and what a new one would be, while the potentials stay."""

    def __init__(self, layout: Layout) -> None:
        self.layout, admm = layout, layout.admm
        self.best, self.second, self.choice = admm.two_least()
        self.excess, self.parent = _excess(admm.owner, admm.potentials, *admm.arcs)
        is_served = self.choice < admm.atoms
        # A point that is left out counts as the costliest that is not.
        self.excess[~is_served] = np.minimum(self.excess[~is_served], self.excess[is_served].max(initial=0.0))
        self.spread = self.by_atom(self.excess)

    @cached_property
    def tail(self) -> float:
        """The least share of the mass that holds half of the cost which atoms could save."""
        admm = self.layout.admm
        order = np.argsort(-self.excess)
        mass = (admm.pooled_mass * (self.choice < admm.atoms))[order]
        paid = np.cumsum(mass * self.excess[order])
        return float(mass[: np.searchsorted(paid, paid[-1] / 2) + 1].sum()) if paid[-1] > 0 else 1.0

    def by_atom(self, amounts: Floats) -> Floats:
        """Sum mass times an amount over the points of each atom."""
        admm = self.layout.admm
        return np.bincount(self.choice, admm.pooled_mass * amounts, admm.atoms + 1)[:-1].astype(float)

    def losses(self) -> Floats:
        """Return what removing each atom costs at least."""
        with np.errstate(invalid="ignore"):  # A lone atom has no rival: its loss is infinite, even at mass 0.
            losses = np.nan_to_num(self.by_atom(self.second - self.best), nan=np.inf, posinf=np.inf)
        losses[: self.layout.problem.kept_count] = np.inf
        return losses

    def candidates(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw rows where the cost is, and say what an atom on each saves, with its parent's potentials.

        Rows past a limit on the work are said to save nothing.
        """
        layout, admm = self.layout, self.layout.admm
        odds = admm.pooled_mass * self.excess
        rows = draw(odds if odds.any() else admm.pooled_mass, count, rng)
        priced = rows[: max(_LEAST_PRICED, _MOST_PRICED_PAIRS // len(odds))]
        points = layout.problem.pooled.points[priced]
        inherited = np.ascontiguousarray(admm.potentials[:, self.parent[priced]].T)

        def visit(block: Block) -> Floats:
            mass, best = admm.pooled_mass[block.start :], self.best[block.start :]
            return _gains(
                layout.problem.cost(points, block.points), inherited, block.owners, block.bounds, mass, best
            )

        gains = np.zeros(count)
        gains[: len(priced)] = np.sum(admm.each_block(visit), axis=0)
        return rows, gains


def is_final(layout: Layout, rng: np.random.Generator) -> bool:
    """Tell whether every atom is worth far more than any new one could be."""
    admm = layout.admm
    if layout.cost == 0 or layout.problem.kept_count == admm.atoms:
        return True
    marginals = Marginals(layout)
    needed = _DECISIVE * float((admm.shares @ admm.totals()[1]).max())
    if layout.problem.outliers[0] > 0:
        worth = np.maximum(marginals.losses(), _cost_without_each(marginals) - layout.cost).min()
    else:
        worth = marginals.losses().min()
    return bool(worth > needed and worth > _DECISIVE * marginals.candidates(admm.atoms + 8, rng)[1].max())


def _cost_without_each(marginals: Marginals) -> Floats:
    """Bound the cost once each atom is gone, without potentials and at a dearer price for outlier mass.

    Where a gap parts inliers from outliers, the present price may lie at its cheap end.
    """
    layout, admm = marginals.layout, marginals.layout.admm
    found = admm.each_block(lambda block: two_nearest(layout.problem.cost(layout.support, block.points)))
    nearest, second, choice = (np.concatenate(field) for field in zip(*found, strict=True))
    budget, mass = layout.problem.outliers[0], admm.pooled_mass
    level = trimming_level(nearest, mass, budget - admm.weights[:-1].min() / 2)
    capped = np.minimum(nearest, level)
    extra = np.bincount(choice, mass * (np.minimum(second, level) - capped), admm.atoms)
    return np.asarray(mass @ capped - budget * level + extra)


def grown(marginals: Marginals, count: int, k: int, rng: np.random.Generator) -> Layout:
    """Return a copy with up to ``count`` more atoms, at most one for each present atom.

    An atom drawn from a served point takes the same share of each measure from that point's atom. This keeps
    the flows feasible, and works in many dimensions and where measures lie apart, when no point is near a
    good atom. An atom drawn from a point that is left out stands on it, and takes what is cheaper there.
    """
    layout, atoms = marginals.layout, marginals.layout.admm.atoms
    rows, gains = marginals.candidates(3 * min(atoms, count) + 8, rng)
    appeal = (gains + _SPLIT_GAIN * marginals.spread[marginals.parent[rows]]) * rng.uniform(0.3, 1, len(rows))
    rows = rows[np.argsort(-appeal)]
    rows = rows[np.sort(np.unique(marginals.parent[rows], return_index=True)[1])][:count]
    parents, points = marginals.parent[rows], layout.problem.pooled.points[rows]
    splits = np.flatnonzero(marginals.choice[rows] == parents)
    support = joined([layout.support, points])
    support[atoms + splits] = support[parents[splits]]
    new = layout.with_atoms(support, np.concatenate([np.arange(atoms), parents]), k)
    arcs, owner = new.admm.arcs, new.admm.owner
    is_taken, jumps = np.zeros(len(owner), bool), np.flatnonzero(marginals.choice[rows] != parents)
    for some in (jumps[low : low + _LEAST_PRICED] for low in range(0, len(jumps), _LEAST_PRICED)):
        costs = layout.problem.cost(points[some], layout.problem.pooled.points)
        is_taken |= (costs - layout.admm.potentials[:, parents[some]][owner].T).min(axis=0) < marginals.best
    if is_taken.any():  # The next choice of lists sends mass without a flow to its best target.
        arcs = arcs._replace(flow=np.where(np.repeat(is_taken, np.diff(arcs.first)), 0.0, arcs.flow))
    new.admm.arcs = _split(new, arcs, parents[splits], atoms + splits, points[splits], rng)
    if is_taken.any():
        new.relist()
    new.move(new.step(is_feasible=True).support, relist=True)
    return new


def _split(
    layout: Layout, arcs: Arcs, parents: Ints, children: Ints, points: Points, rng: np.random.Generator
) -> Arcs:
    """Give each child one share of each measure's flow into its parent: the part on its point's side."""
    child_of = np.full(len(layout.support) + 1, -1)
    child_of[parents] = np.arange(len(parents))
    used = np.flatnonzero(arcs.flow > 0)
    used = used[child_of[arcs.target[used]] >= 0]
    if len(used) == 0:
        return arcs._replace(cost=arcs.cost.copy())  # The next move would change those of the original.
    used = used[np.argsort(child_of[arcs.target[used]], kind="stable")]
    rows, child = np.searchsorted(arcs.first, used, side="right") - 1, child_of[arcs.target[used]]
    cells = np.split(rows, np.searchsorted(child, np.arange(1, len(parents))))
    cost, pooled = layout.problem.cost, layout.problem.pooled.points
    dearer = np.concatenate([cost(points[[n]], pooled[cell])[0] for n, cell in enumerate(cells) if len(cell)])
    group = child * len(layout.problem.sizes) + layout.admm.owner[rows]
    order = np.lexsort((dearer - arcs.cost[used], group))  # It keeps the groups where they are.
    used, rows = used[order], rows[order]
    sums = np.concatenate([[0.0], np.cumsum(arcs.flow[used])])
    before, after = sums[np.searchsorted(group, group)], sums[np.searchsorted(group, group, side="right")]
    share = rng.uniform(0.25, 0.5, len(parents))
    # Where a few far points hold much of a cluster's cost, the child takes those alone. With a large
    # share of the rest it would never reach them.
    flow = arcs.flow[used] * layout.admm.shares[layout.admm.owner[rows]]
    saved = np.maximum(arcs.cost[used] - dearer[order], 0.0)
    whole, paid, nearer, gain = (
        np.bincount(child, flow * amount, len(parents)) for amount in (1, arcs.cost[used], saved > 0, saved)
    )
    is_far = (gain > _SPLIT_GAIN * paid) & (nearer < share * whole)
    share[is_far] = nearer[is_far] / whole[is_far]
    wanted = share[child] * (after - before)
    taken = np.clip(wanted - (sums[:-1] - before), 0, arcs.flow[used])
    left = arcs.flow.copy()
    left[used] -= taken
    first = arcs.first + np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=len(pooled)))])
    return Arcs(
        first.astype(np.uint32),
        np.insert(arcs.target, used + 1, children[child]),
        np.insert(arcs.cost, used + 1, arcs.cost[used]),
        np.insert(left, used + 1, taken),
    )


def shrunk(layout: Layout, k: int, rng: np.random.Generator) -> Layout:
    """Return a copy in which some or all of the atoms beyond ``k`` have merged into their nearest."""
    atoms, fixed = len(layout.support), layout.problem.kept_count
    losses, surplus = Marginals(layout).losses(), atoms - k
    count = min(max(2 * surplus, _LEAST_COMPARED), _MOST_PRICED_PAIRS // atoms)
    cheap = fixed + np.argsort(losses[fixed:])[:count]
    costs = layout.problem.cost(layout.support[cheap], layout.support)
    # A loss at fixed potentials misleads where mass crosses a gap, so add Ward's cost of the best merger.
    weights = np.maximum(layout.admm.weights[:-1], 1e-300)
    mergers = costs / np.add.outer(1 / weights[cheap], 1 / weights)
    mergers[np.arange(len(cheap)), cheap] = np.inf
    order = np.argsort((losses[cheap] + mergers.min(axis=1)) * rng.uniform(0.7, 1, len(cheap)))[: 2 * surplus]
    kept, becomes, is_spared = np.ones(atoms, bool), np.arange(atoms), np.zeros(atoms, bool)
    for s, apart in zip(cheap[order], costs[order], strict=True):
        if surplus and not is_spared[s]:
            kept[s], surplus = False, surplus - 1
            becomes[s] = np.argmin(np.where(kept, apart, np.inf))
            # Each of two close atoms is cheap to lose only while the other stays.
            is_spared[becomes[s]] = True
    new = layout.with_atoms(layout.support[kept], np.flatnonzero(kept), k, (np.cumsum(kept) - 1)[becomes])
    new.relist()
    return new


def without_idle_atoms(layout: Layout, k: int) -> Layout:
    """Return the layout, or a copy that lacks the atoms to which nothing flows."""
    is_used = layout.admm.totals()[0][:, :-1].sum(axis=0) > 0
    is_used[: layout.problem.kept_count] = True
    return layout if is_used.all() or not is_used.any() else without(layout, np.flatnonzero(~is_used), k)


def without(layout: Layout, dropped: Ints, k: int) -> Layout:
    """Return a copy that lacks these atoms."""
    left = np.delete(np.arange(len(layout.support)), dropped)
    new = layout.with_atoms(layout.support[left], left, k)
    new.relist()
    return new


@kernel
def _excess(
    owner: Ints, potentials: Floats, first: Indices, target: Indices, cost: Floats, flow: Floats
) -> tuple[Floats, Ints]:
    """Return each point's best atom, and its cost there above the least that its measure pays there.

    What even the nearest point pays is the distance between the measures, which no new atom saves.
    """
    atoms = potentials.shape[1] - 1
    floor = np.full(potentials.shape, np.inf)
    excess, parent = np.empty(len(owner)), np.zeros(len(owner), np.int64)
    for i in range(len(owner)):
        least, j = np.inf, owner[i]
        for e in range(first[i], first[i + 1]):
            s = target[e]
            if flow[e] > 0:
                floor[j, s] = min(floor[j, s], cost[e])
            if s < atoms and cost[e] - potentials[j, s] < least:
                least, parent[i], excess[i] = cost[e] - potentials[j, s], s, cost[e]
    for i in range(len(owner)):
        excess[i] = max(excess[i] - floor[owner[i], parent[i]], 0.0) + 0.01 * excess[i]
    return excess, parent


@kernel
def _gains(
    costs: Floats, inherited: Floats, owners: Ints, bounds: Ints, mass: Floats, best: Floats
) -> Floats:
    gains = np.zeros(len(costs))
    for c in range(len(costs)):
        for j in range(len(bounds) - 1):
            own, gain = slice(bounds[j], bounds[j + 1]), 0.0
            offer, weight, least = costs[c, own], mass[own], best[own]
            for i in range(len(offer)):
                saved = least[i] - offer[i] + inherited[c, owners[j]]
                gain += weight[i] * (saved if saved > 0 else 0.0)
            gains[c] += gain
    return gains
