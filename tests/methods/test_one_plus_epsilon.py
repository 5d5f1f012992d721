"""Lemmas 5 and 6, and Theorem 3 on grids and on nets."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lp_cases import program_of
from theory_cases import POWERS, at_most, instances, tiny_euclidean
from tiny_optima import free_optimum

import metricwb as mwb
from metricwb import testing
from metricwb.clustering.fit import fit
from metricwb.geometry.cost import Cost
from metricwb.methods import Coreset, Net, compress
from metricwb.methods.anchors import anchors
from metricwb.methods.clustered import coverable_points
from metricwb.methods.coreset import Grid, anchor_grid, cheap_corners, useful_corners
from metricwb.methods.dense import Tolerance
from metricwb.methods.net import layered_net
from metricwb.metrics import Euclidean

FEWER = settings(max_examples=settings().max_examples // 5)
SEEDS = st.integers(0, 10**6)
SCALES = st.sampled_from([1.0, 1e-4, 1e-2, 1e2, 1e4])
SQUARES = Cost(Euclidean(), 2.0)


def clustering_of(measure, count):
    return fit(None, measure, count, SQUARES, 0.0, np.random.default_rng(0))


def all_corners(grid):
    """List what the product only prices."""
    cells, corners = grid.root, []
    signs = np.array(list(product((-1, 1), repeat=len(cells.half_sides))))
    while len(cells.centres):
        corners.append((cells.centres[:, None] + signs * cells.half_sides).reshape(-1, signs.shape[1]))
        cells = cells.halved(grid.too_coarse(cells))
    return np.unique(np.vstack(corners), axis=0)


@given(testing.measures(max_size=12), SCALES, st.integers(1, 3), st.floats(0.01, 4), st.floats(1, 9))
def test_lemma_5(measure, scale, k, epsilon, alpha):
    measure = mwb.Measure(measure.points * scale, measure.weights**4 / (measure.weights**4).sum())
    clustering = clustering_of(measure, k)
    error = mwb.transport(measure, anchors(measure, clustering, epsilon, alpha)).distance
    assert at_most(error / scale, 1.25**0.5 / 2 * epsilon * (clustering.cost / alpha) ** 0.5 / scale)


@FEWER
@given(SEEDS, SCALES)
def test_lemma_5_against_the_optimum(seed, scale):
    case, _ = tiny_euclidean(seed, scale)
    p, left = case.measures[0], case.outliers[0]
    best = free_optimum([p.points], [p.weights], [1.0], 1, left)
    clustering = clustering_of(p, 1 + coverable_points(p.weights, left))
    snapped = anchors(p, clustering, 0.5, alpha=max(1, clustering.cost / best) if best else 1)
    assert at_most(mwb.transport(p, snapped).distance / scale, 1.25**0.5 * 0.5 * best**0.5 / scale)


@FEWER
@given(SEEDS, SCALES, st.sampled_from([0.5, 1.0]))
def test_lemma_6(seed, scale, epsilon):
    case, optimum = tiny_euclidean(seed, scale)
    snapped = []
    for p in case.measures:
        clustering = clustering_of(p, 1)
        snapped.append(anchors(p, clustering, epsilon, max(1, clustering.cost / optimum)))
    points, centres = case.space.points, np.concatenate([measure.points for measure in snapped])
    radius = (optimum / case.kept) ** 0.5
    corners = all_corners(anchor_grid(points, centres, epsilon, radius))

    inside = np.random.default_rng(seed).dirichlet(np.full(len(points), 0.2), 200) @ points
    to_grid, to_anchors = (SQUARES(sites, inside).min(axis=0) ** 0.5 for sites in (corners, centres))
    assert (to_grid <= epsilon / 2 * np.maximum(to_anchors, radius) * (1 + 1e-8)).all()
    cost = mwb.fixed_support(snapped, corners, **case.options).cost
    assert cost <= ((1 + epsilon) * (1 + 1.25**0.5 * epsilon)) ** 2 * optimum


@FEWER
@given(SEEDS, st.sampled_from([0.0, 0.2]))
def test_pricing_finds_what_listing_finds(seed, spare):
    case, optimum = tiny_euclidean(seed)
    points, floor = case.space.points, optimum / case.kept
    pool = program_of(case.measures, case.shares, (case.outliers[0], spare), SQUARES, points).pooled
    grid = anchor_grid(points, points, 0.25, floor**0.5)
    corners, values = all_corners(grid), np.random.default_rng(seed).normal(size=len(pool))
    least = np.minimum.reduceat(pool.costs(corners) - values, pool.bounds[:-1], axis=1).sum(axis=1).min()
    assert len(cheap_corners(pool, grid, values, least + 1e-9)) > 0
    assert len(cheap_corners(pool, grid, values, least - 1e-9)) == 0

    options = {**case.options, "outliers": pool.outliers}
    priced = mwb.fixed_support(
        case.measures, useful_corners(pool, grid, floor, 1e-7 * optimum), **options
    ).cost
    assert priced <= mwb.fixed_support(case.measures, corners, **options).cost + 2e-7 * optimum


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("grid", ["adaptive", "anchors"])
@FEWER
@given(SEEDS, SCALES)
def test_theorem_3(grid, seed, scale):
    case, optimum = tiny_euclidean(seed, scale)
    result = mwb.barycenter(case.measures, case.k, method=Coreset(0.1, relax=True, grid=grid), **case.options)
    assert result.lower_bound <= optimum
    assert result.cost <= 1.1 * optimum
    assert result.guarantee.value == 1.1
    assert (result.relaxed is None) == (len(result.support) <= case.k)


@pytest.mark.usefixtures("short_search")
@FEWER
@given(SEEDS, POWERS, st.sampled_from([0.0, 0.2]))
def test_the_adaptive_grid_holds_k_good_atoms(seed, power, spare):
    """Each atom of a rival moves to its nearest site. The floor may be as high as the rival's cost."""
    case, _ = tiny_euclidean(seed)
    options = {**case.options, "power": power, "outliers": (case.outliers[0], spare)}
    rival = mwb.barycenter(case.measures, case.k, **options)
    tolerance = Tolerance(0.3, rival.cost / case.kept, power, centroids=power == 2)
    sites = Grid(case.space.points, tolerance.radius).sites()
    moved = mwb.fixed_support(case.measures, sites[SQUARES(rival.support, sites).argmin(axis=1)], **options)
    assert moved.cost <= 1.3 * rival.cost


@pytest.mark.usefixtures("short_search")
@settings(max_examples=settings().max_examples // 3)
@given(instances(), st.sampled_from([0.1, 2.0, 30.0]))
def test_theorem_3_on_nets(case, epsilon):
    case = case.on_a_table()
    result = mwb.barycenter(case.measures, case.k, method=Net(epsilon, relax=True), **case.options)
    optimum = case.optimum()
    assert at_most(result.cost, (1 + epsilon) * optimum)
    assert result.guarantee.value == 1 + epsilon
    if optimum > 1e-9:  # More atoms make that easy, but even k sites of the coarsest net must do.
        tolerance = Tolerance(epsilon, optimum / case.kept, case.power, centroids=False)
        points = np.concatenate([measure.points for measure in case.measures])
        net = layered_net(case.space.points, points, case.cost, tolerance)
        assert at_most(case.optimum(net), (1 + epsilon) * optimum)


@pytest.mark.parametrize("metric", [Euclidean(), mwb.metrics.Minkowski(1)], ids=["euclidean", "manhattan"])
def test_a_net_is_sparse_yet_near_every_site(metric):
    rng = np.random.default_rng(0)
    sites, points = rng.uniform(-1, 1, (3000, 2)), rng.normal(size=(20, 2)) / 20
    tolerance = Tolerance(1.0, 0.01, 2.0, centroids=False)
    net = layered_net(sites, points, Cost(metric, 2.0), tolerance)
    allowed = (2**0.5 - 1) / 2 * (metric.pairwise(sites, points).min(axis=1) + 0.1)
    assert (metric.pairwise(sites, net).min(axis=1) <= allowed).all()
    assert len(net) < len(sites) / 3


def test_compress_keeps_its_promise():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(1500, 2)), [[1e6, 0]]])
    small = compress(points, 1, epsilon=0.8, outliers=1 / 1501)
    assert len(small) < 300
    assert small.weights.sum() == pytest.approx(1)
    assert mwb.transport(points, small).distance <= 0.56 * 0.8 * points[:-1].var(axis=0).sum() ** 0.5
