"""Free atoms at a k near the size of a measure, against POT, SciPy's Ward clustering and exact optima."""

from itertools import product

import numpy as np
import ot
import pytest
from oracles import check_result, full_lp
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.api.building import build_cost
from metricwb.search.free.matching import _merged


class Tangent:
    pairwise = staticmethod(cdist)
    log = staticmethod(lambda points, base: points - base)
    exp = staticmethod(lambda vector, base: base + vector)


def test_merging_is_wards_clustering():
    points = np.random.default_rng(0).random((80, 2))
    atoms, _, labels = _merged(build_cost("euclidean", 2).geometry, points, np.ones(80), 23)
    expected = cut_tree(ward(points), 23)[:, 0]
    np.testing.assert_array_equal(labels[:, None] == labels, expected[:, None] == expected)
    np.testing.assert_allclose(atoms, [points[labels == s].mean(axis=0) for s in range(23)])


def test_more_atoms_never_cost_more_and_beat_pot():
    clouds = list(np.random.default_rng(0).normal(size=(3, 60, 3)))
    results = [mwb.barycenter(clouds, k) for k in (15, 30, 60, 120)]
    assert [len(each.support) for each in results] == [15, 30, 60, 60]
    assert (np.diff([each.cost for each in results]) <= 0).all()
    theirs = ot.lp.free_support_barycenter(clouds, [ot.unif(60)] * 3, clouds[0])
    assert results[2].cost <= np.mean([ot.emd2([], [], ot.dist(each, theirs)) for each in clouds])


@pytest.mark.parametrize("metric", ["euclidean", Tangent()])
def test_so_it_is_with_uneven_weights_and_outliers(metric):
    rng = np.random.default_rng(0)
    clouds, masses = list(rng.normal(size=(3, 40, 3))), list(rng.dirichlet(np.ones(40), 3))
    measures, costs = list(map(mwb.Measure, clouds, masses)), []
    for k in (10, 20, 40, 120):
        costs.append(mwb.barycenter(measures, k, outliers=0.1, metric=metric).cost)
        theirs = ot.lp.free_support_barycenter(clouds, masses, np.vstack(clouds)[:k])
        tables = [cdist(each, theirs) ** 2 for each in clouds]
        assert costs[-1] <= full_lp(tables, masses, ot.unif(3), (0.1, 0))
    assert (np.diff(costs) <= 0).all()


@pytest.mark.parametrize("metric", ["euclidean", Tangent()])
def test_uneven_measures_on_a_line_are_matched_by_their_quantiles(metric):
    rng = np.random.default_rng(1)
    points, counts = np.sort(rng.normal(size=(3, 20))), 1 + rng.multinomial(180, np.full(20, 0.05), 3)
    quantiles = np.array([np.repeat(*each) for each in zip(points, counts, strict=True)])
    measures = list(map(mwb.Measure, points[:, :, None], counts))
    assert mwb.barycenter(measures, 58, metric=metric).cost == pytest.approx(quantiles.var(axis=0).mean())


@pytest.mark.parametrize(("metric", "power"), [("euclidean", 2), ("euclidean", 1), (Tangent(), 2)])
def test_planted_tuples_are_found_among_outliers(metric, power):
    rng = np.random.default_rng(2)
    centres = rng.uniform(0, 100, (27, 3))
    inliers = centres + 0.1 * rng.normal(size=(3, 27, 3))
    clouds = [rng.permutation(np.vstack([each, rng.uniform(0, 100, (3, 3))])) for each in inliers]
    result = mwb.barycenter(clouds, 27, outliers=0.1, metric=metric, power=power)
    planted = (np.linalg.norm(inliers - inliers.mean(axis=0), axis=2) ** power).sum() / 90
    assert result.cost <= planted * (1 + 1e-9)
    check_result(result, [cdist(each, result.support) ** power for each in clouds], [ot.unif(30)] * 3)


@pytest.mark.parametrize("outliers", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_few_points_with_enough_atoms_reach_the_lp_on_all_tuples(seed, outliers):
    rng = np.random.default_rng(seed)
    clouds = [rng.normal(size=(n, 4)) for n in (3, 4, 5, 4)]
    centres = np.mean(list(product(*clouds)), axis=1)
    costs, masses = [cdist(each, centres) ** 2 for each in clouds], [ot.unif(len(each)) for each in clouds]
    exact = full_lp(costs, masses, ot.unif(4), (outliers, 0))
    assert mwb.barycenter(clouds, 14, outliers=outliers).cost == pytest.approx(exact, rel=1e-7)
