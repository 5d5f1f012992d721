"""Where the paper, or a tempting shortcut, is wrong. Its costs are ours times the mass of a measure."""

import numpy as np
import pytest
from tiny_optima import free_optimum

import metricwb as mwb
from metricwb import Measure
from metricwb.clustering import trim
from metricwb.clustering.fit import fit
from metricwb.geometry.cost import Cost
from metricwb.methods import ClusterLP, Coreset, Exact, Net, TrimmedLP, compress
from metricwb.methods.anchors import anchors
from metricwb.methods.coreset import anchor_grid
from metricwb.metrics import Euclidean


def test_partial_transport_is_not_a_metric():
    a, b, c = [0, 1], [1, 2], [2, 3]
    costs = [mwb.transport(p, q, outliers=(0.5, 0.5)).cost for p, q in [(a, b), (b, c), (a, c)]]
    assert costs == pytest.approx([0, 0, 0.5])


def test_an_optimum_may_have_fewer_than_k_atoms():
    assert mwb.barycenter([[3]], 2, method="exact").support.tolist() == [[3]]


def test_claim_1_must_not_let_the_dummies_meet():
    assert mwb.transport([0, 1], [0, 1], outliers=(0.5, 0.5)).plan.sum() == pytest.approx(0.5)


def test_claim_3_needs_points_to_split():
    result = mwb.barycenter([[0], [-1, 1]], 2)
    assert 2 * result.cost == pytest.approx(0.5)  # One cluster, the only unsplit choice, costs 1.
    assert result.plans[0].nnz == 2


def test_lemma_11_holds_for_some_optimum_only():
    spread = mwb.transport([0, 1], [0, 1], outliers=0.5)
    assert spread.cost == 0
    assert spread.plan.sum(axis=1) == pytest.approx([0.25, 0.25])
    assert sorted(trim(np.full(2, 0.5), np.zeros(2), 0.5)) == [0, 0.5]


class Farthest:
    """On the measures below this is an optimal trimmed clustering: the point at 0, and the stray one."""

    def cluster(self, points, weights, k, **options):
        return points[[0, -1]]


def test_theorem_2_needs_twice_the_budget():
    measures = [Measure([0, 9.9, 10.1, x], [4, 0.5, 0.5, 1]) for x in (-20, 30)]
    kept, doubled = (
        mwb.barycenter(measures, 2, outliers=1 / 6, method=TrimmedLP(relax=relax), clusterer=Farthest())
        for relax in (False, True)
    )
    assert 6 * mwb.fixed_support(measures, [0, 10], outliers=1 / 6).cost == pytest.approx(0.01)
    assert (6 * kept.cost, kept.guarantee) == (pytest.approx(100.01), None)
    assert (doubled.cost, doubled.guarantee.theorem) == (0, "Theorem 2")


def test_the_k_heaviest_centres_have_no_guarantee():
    measure = Measure([0, 1, 100], [5, 5, 2])
    heaviest = mwb.barycenter([measure], 2, outliers=1 / 12, method="cluster-lp")
    assert (12 * heaviest.cost, heaviest.guarantee) == (pytest.approx(9801), None)
    assert 12 * free_optimum(
        [[[0], [1], [100]]], [np.array([5, 5, 2]) / 12], [1], 2, 1 / 12
    ) == pytest.approx(20 / 9)


def test_spare_atom_mass_decouples_the_measures():
    assert mwb.barycenter([[0], [100]], 2).cost == pytest.approx(2500)
    assert mwb.barycenter([[0], [100]], 2, outliers=(0, 1), method="exact").cost == 0


def test_theorem_4_needs_the_larger_budget():
    measures, options = [[0, -10], [0, 10]], {"outliers": (0, 0.5)}
    assert mwb.barycenter(measures, 3, method="exact", **options).cost == 0
    assert 2 * mwb.barycenter(measures, 3, method=ClusterLP(), **options).cost == pytest.approx(50)
    assert mwb.barycenter(measures, 3, method=ClusterLP(relax=True), **options).cost == 0


def test_lemma_5_needs_the_radius_without_a_second_root():
    """For {0: 1e-6, 1: 1e-6} the printed radius, sqrt(W / n), is 19 where 0.5 is right."""
    measure, mass = Measure(np.array([[0.0], [1.0]]), np.full(2, 0.5)), 2e-6
    clustering = fit(None, measure, 1, Cost(Euclidean(), 2.0), 0.0, np.random.default_rng(0))
    right, bound = clustering.cost**0.5, 1.25**0.5 * 0.5 * (mass * clustering.cost) ** 0.5
    printed = ((mass * clustering.cost) ** 0.5 / mass) ** 0.5
    errors = [
        mass**0.5 * mwb.transport(measure, anchors(measure, clustering, 0.5 * radius / right)).distance
        for radius in (right, printed)
    ]
    assert errors[0] <= bound == pytest.approx(3.95e-4, rel=1e-2)
    assert errors[1] == pytest.approx(7.07e-4, rel=1e-3)


@pytest.mark.parametrize("measure", [Measure([0, 1000], [0.5, 0.5]), Measure([0, 1], [0.9, 0.1])])
def test_lemma_5_needs_layers_that_reach_every_point(measure):
    """The printed layers end at 37.6 and at 0.3 from the centre; the points lie at 500 and at 0.9."""
    spread = np.cov(measure.points, aweights=measure.weights, ddof=0) ** 0.5
    small = compress(measure, 1, epsilon=0.1)
    assert small.weights == pytest.approx(measure.weights)
    assert mwb.transport(measure, small).distance <= 0.056 * spread


def test_lemma_6_needs_a_floor_near_an_anchor():
    """The best atom for {0: 0.995, 1: 0.005} is 0.005, which no grid of pitch 1/64 serves."""
    measure, points = Measure([0, 1], [0.995, 0.005]), np.array([[0.0], [1.0]])
    printed = anchor_grid(points, points, 1 / 32, radius=1.0).sites()
    assert np.abs(printed - 0.005).min() > 0.005 / 32
    assert mwb.barycenter([measure], 1, method=Coreset(0.5, True, "anchors")).cost <= 1.5 * 0.995 * 0.005


@pytest.mark.parametrize("grid", ["adaptive", "anchors"])
def test_lemma_6_needs_a_grid_that_meets_the_anchors(grid):
    measures = [[0.005, 1.005]]
    assert 2 * mwb.fixed_support(measures, np.arange(128) / 64).cost == pytest.approx(5e-5)
    assert mwb.barycenter(measures, 2, method=Coreset(0.5, True, grid)).cost == 0


def test_a_net_of_the_points_can_cost_twice_the_free_optimum():
    net = mwb.barycenter([[0], [2]], 1, method=Net(0.1, relax=True))
    assert net.cost == pytest.approx(2)
    assert "input points" in net.guarantee.assumption
    assert mwb.barycenter([[0], [2]], 1, method=Coreset(0.1, relax=True)).cost <= 1.1


def test_whole_points_are_not_enough_for_whole_weights():
    measures = [Measure([(0, 1), (-3, 1)], [2, 1]), [(3, -2), (-3, 3), (-2, 0)], [(-2, 1), (-1, 2), (-3, -3)]]
    thirds = np.mgrid[-9:10, -9:10].reshape(2, -1).T / 3  # Holds the mean of every triple.
    result = mwb.barycenter(measures, 6, method=Exact(sites=thirds))
    assert 3 * result.cost == pytest.approx(100 / 9)
    assert 3 * mwb.barycenter(measures, 3, method=Exact(sites=thirds)).cost == pytest.approx(102 / 9)
