"""Sets of arcs and the two nearest targets, against dense arrays."""

import numpy as np
import pytest

from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import two_nearest, two_nearest_listed


def arcs_of(costs, is_listed):
    point, target = (np.tile(each[::-1], 2) for each in np.nonzero(is_listed))
    return Arcs.from_pairs(point, target, costs[point, target], len(costs))


def as_triples(arcs):
    return list(zip(arcs.point().tolist(), arcs.target.tolist(), arcs.cost.tolist(), strict=True))


def triples(costs, is_listed):
    return [(i, s, costs[i, s]) for i, s in np.argwhere(is_listed).tolist()]


@pytest.mark.parametrize("seed", range(10))
def test_operations_on_arcs_are_those_on_masks(seed):
    rng = np.random.default_rng(seed)
    costs = rng.random((7, 5))
    one, other = rng.random((2, 7, 5)) < 0.3
    arcs = arcs_of(costs, one)
    assert as_triples(arcs) == triples(costs, one)
    assert as_triples(arcs.union(arcs_of(costs, other), Arcs.none(7))) == triples(costs, one | other)
    assert as_triples(arcs.where(arcs.cost < 0.5)) == triples(costs, one & (costs < 0.5))
    stacked = Arcs.stacked([arcs, arcs_of(costs, other)])
    assert as_triples(stacked) == triples(np.vstack([costs, costs]), np.vstack([one, other]))
    assert (np.diff(stacked.pair_keys()) > 0).all()


@pytest.mark.parametrize("has_outlier_target", [False, True])
@pytest.mark.parametrize("atoms", [2, 3, 8])
def test_both_forms_find_the_two_least_reduced_costs(atoms, has_outlier_target):
    rng = np.random.default_rng(atoms)
    costs, bounds = rng.random((atoms, 700)), np.array([0, 3, 400, 700])
    potentials = rng.random((3, atoms + has_outlier_target)) - 0.7
    owner = np.repeat(np.arange(3), np.diff(bounds))
    to_targets = np.vstack([costs, np.zeros((int(has_outlier_target), 700))]).T
    reduced = to_targets - potentials[owner]
    listed = arcs_of(to_targets, np.ones(to_targets.shape, bool))
    for found in two_nearest(costs, potentials, bounds), two_nearest_listed(listed, owner, potentials):
        assert np.array_equal([found.least, found.second], np.sort(reduced)[:, :2].T)
        assert np.array_equal(found.target, reduced.argmin(axis=1))
