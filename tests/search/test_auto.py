"""The default method, against exact optima, planted answers and the paper's methods."""

from itertools import product

import numpy as np
import pytest
from benchmarks import real_data
from finite_instances import QUICK_SEEDS, instance, optimum
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.api.solving import build_problem
from metricwb.datasets import make_planted
from metricwb.engine import sampling
from metricwb.engine.weights import program_for
from metricwb.methods import Auto
from metricwb.search.free.descent import Iterate


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_finite_metrics_come_within_1_percent_of_the_optimum(seed):
    given = instance(seed)
    ratio = mwb.barycenter(given.measures, given.k, **given.options).cost / optimum(seed)
    assert 1 - 1e-6 <= ratio <= 1.01


@pytest.mark.parametrize("seed", range(5))
def test_one_measure_reaches_the_best_trimmed_partition(seed):
    points = np.random.default_rng(seed).standard_t(2, (7, 2))
    best = np.inf
    for labels in map(np.array, product([-1, 0, 1], repeat=7)):
        if (labels == -1).sum() == 2:
            cells = [points[labels == s] for s in (0, 1)]
            best = min(best, sum(((cell - cell.mean(axis=0)) ** 2).sum() for cell in cells if len(cell)) / 7)
    assert mwb.barycenter([points], 2, outliers=2 / 7).cost == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(("n", "k", "outliers"), [(400, 10, 0.1), (4000, 30, 0.15), (4000, 20, 0.0)])
@pytest.mark.parametrize("seed", range(2))
def test_every_planted_cluster_is_found(n, k, outliers, seed):
    measures, centres = make_planted(10, n, 10, k, outliers=outliers, random_state=seed)
    planted = mwb.fixed_support(measures, centres, outliers=outliers).cost
    assert mwb.barycenter(measures, k, outliers=outliers).cost < planted


def test_measures_far_apart_cost_only_their_offsets_more():
    measures, _ = make_planted(3, 600, 4, 6)
    measures = [points - points.mean(axis=0) for points in measures]
    offsets = np.array([[40, 0, 0, 0], [-40, 30, 0, 0], [0, -30, 0, 0]])
    apart = mwb.barycenter([points + offset for points, offset in zip(measures, offsets, strict=True)], 6)
    assert apart.cost - (offsets**2).sum() / 3 == pytest.approx(mwb.barycenter(measures, 6).cost, rel=1e-6)


def test_a_start_is_improved_and_never_worsened():
    assert mwb.barycenter([[0, 0, 10, 10, 900]], 2, outliers=0.2, method=Auto(start=[5, 900])).cost == 0
    measures = list(np.random.default_rng(0).normal(size=(3, 500, 4)))
    good = mwb.barycenter(measures, 6, method=Auto(effort=2))
    assert mwb.barycenter(measures, 6, method=Auto(start=good.support)).cost <= good.cost * (1 + 1e-12)


@pytest.mark.parametrize("metric", ["euclidean", lambda a, b: abs(a - b)])
@pytest.mark.parametrize("start", [[3], [0, 1, 2, 3], list(range(12))])
def test_a_start_of_any_size_comes_to_k(start, metric):
    result = mwb.barycenter([[0, 0, 5, 11]], 3, metric=metric, method=Auto(start=start))
    assert (len(result.support), result.cost) == (3, pytest.approx(0))


def test_it_beats_both_of_the_papers_methods_on_bank(data_dir):
    measures = real_data.load("Bank")
    costs = [
        mwb.barycenter(measures, 10, outliers=0.05, method=name).cost
        for name in ("auto", "cluster-lp", "trimmed-lp")
    ]
    assert costs[0] < min(costs[1:])


def test_a_sample_keeps_each_cells_mass_and_does_not_grow_with_the_blocks(monkeypatch):
    monkeypatch.setattr("metricwb.base.blocks.BLOCK_ROWS", 100)
    measures, centres = make_planted(2, 20_000, 3, 5, outliers=0.1)
    problem = build_problem(measures, outliers=0.1, metric="euclidean", power=2, measure_weights=None)
    sample = sampling.by_cell(problem, program_for(problem, centres), np.array([100.0, 100.0]), seed=0)
    for points, kept in zip(measures, sample.measures, strict=True):
        cells = np.bincount(cdist(kept.points, centres).argmin(axis=1), kept.weights)
        np.testing.assert_allclose(
            cells, np.bincount(cdist(points, centres).argmin(axis=1)) / 20_000, atol=1e-13
        )
        assert len(kept) < 300


def test_planted_data_is_as_described():
    measures, centres = make_planted(200, 400, 25, 4, outliers=0.1, random_state=1)
    squares = [cdist(points, centres, "sqeuclidean") for points in measures]
    near = [each.min(axis=1) < 20 for each in squares]
    sizes = {tuple(np.bincount(each.argmin(axis=1)[own])) for each, own in zip(squares, near, strict=True)}
    assert [sum(counts) for counts in sizes] == [360]
    assert np.mean([each.min(axis=1)[own] for each, own in zip(squares, near, strict=True)]) == pytest.approx(
        2, rel=0.02
    )


def test_progress_goes_to_standard_error_alone(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    mwb.barycenter([[0, 1, 5]], 2, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "weights" in printed.err) == ("", True)


def test_too_many_atoms_are_refused_before_any_search():
    measures = np.random.default_rng(0).normal(size=(2, 6000, 2))
    with pytest.raises(mwb.InputError, match=r"k is 100,000.*at most 8,000.*fixed_support"):
        mwb.barycenter(list(measures), 100_000)


def test_a_huge_k_is_fine_on_few_distinct_points():
    result = mwb.barycenter([np.tile([0.0, 10], 3000), np.tile([2.0, 14], 2000)], 100_000)
    assert sorted(result.support[:, 0]) == pytest.approx([1, 12])
    assert result.cost == pytest.approx((1 + 4) / 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_rough_cost_that_guides_the_search_holds_on_heavy_tails(seed):
    rng = np.random.default_rng(seed)
    measures = [rng.standard_cauchy((n, 3)) for n in (1500, 900, 400)]
    norms = np.linalg.norm(np.vstack(measures), axis=1)
    support = rng.choice(np.vstack(measures), 20, replace=False, p=norms / norms.sum())
    problem = build_problem(measures, outliers=0.002, metric="euclidean", power=2, measure_weights=None)
    exact = mwb.fixed_support(measures, support, outliers=0.002).cost
    iterate = Iterate(problem, support)
    iterate.converge(100, 1e-4)
    assert iterate.cost == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("power", [1, 2])
def test_a_large_input_ends_with_atoms_centred_on_all_its_points(power):
    rng = np.random.default_rng(0)
    clusters = [[rng.exponential(size=60_000) + shift for shift in (0, 100)] for _ in range(2)]
    result = mwb.barycenter([np.concatenate(own) for own in clusters], 2, power=power)
    pooled = np.concatenate(clusters, axis=1)
    centres = (np.mean if power == 2 else np.median)(pooled, axis=1)
    assert result.cost == pytest.approx(np.mean(np.abs(pooled - centres[:, None]) ** power), rel=1e-8)


class Pinned:
    """A clusterer that always gives the same centres, and notes what it was shown."""

    def __init__(self, centres):
        self.centres, self.shown = np.array(centres, dtype=float), []

    def cluster(self, points, weights, k, *, metric, **_):
        self.shown.append((points, metric))
        return self.centres


@pytest.mark.parametrize("metric", [mwb.metrics.Euclidean(), mwb.metrics.scipy_metric("seuclidean", V=[9])])
def test_the_search_starts_from_the_callers_clusterer(metric):
    """Among equally good answers the search keeps the one that it has, down to the order of the atoms."""
    points = np.repeat([0.0, 1e3, 2e3, 3e3], 200) + np.random.default_rng(0).random(800)
    for order in ([2, 0, 3, 1], [1, 3, 0, 2]):
        clusterer = Pinned(1e3 * np.array(order)[:, None])
        result = mwb.barycenter([points], 4, metric=metric, clusterer=clusterer)
        assert (result.support[:, 0] // 1e3).tolist() == order
        [(shown, its_metric)] = clusterer.shown
        np.testing.assert_allclose(shown[:, 0], points)
        assert its_metric is metric


def test_the_search_on_sites_starts_from_it_too():
    """Either point of a pair serves it equally well."""
    points = np.repeat([0.0, 1e3, 2e3], 2) + np.tile([0, 1], 3)
    for chosen in ([0, 1001, 2000], [1, 1000, 2001]):
        result = mwb.barycenter([points], 3, sites=points, clusterer=Pinned(np.array(chosen)[:, None]))
        assert sorted(result.support[:, 0]) == chosen


def test_the_default_seeding_is_a_registered_clusterer():
    measures, _ = mwb.datasets.make_planted(2, 300, 3, 6, outliers=0.05)
    default, named = (mwb.barycenter(measures, 9, clusterer=each) for each in (None, "swap-seeding"))
    np.testing.assert_array_equal(default.support, named.support)
