import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn import cluster
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import metricwb as mwb

CORNERS = np.array([[0, 0], [0, 30], [30, 0]])
BLOBS = np.repeat(CORNERS, 40, axis=0) + np.random.default_rng(0).normal(size=(120, 2))
MEANS = BLOBS.reshape(3, 40, 2).mean(axis=1)


def solve(measure, k, clusterer, **options):
    return mwb.barycenter([measure], k, method="trimmed-lp", clusterer=clusterer, **options)


@pytest.mark.parametrize(
    "estimator",
    [
        cluster.KMeans(),
        cluster.BisectingKMeans(),
        cluster.AgglomerativeClustering(),
        cluster.Birch(),
        cluster.DBSCAN(eps=4),
        cluster.MeanShift(bandwidth=10),
        GaussianMixture(),
        make_pipeline(StandardScaler(), cluster.KMeans()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_an_estimator_is_trimmed_and_left_untouched(estimator):
    before = repr(estimator)
    result = solve(np.r_[BLOBS, [[1e12, 0], [0, -1e7]]], 3, estimator, outliers=2 / 122)
    assert cdist(MEANS, result.support).min(axis=1).max() < 1e-9
    assert repr(estimator) == before
    assert not hasattr(estimator, "n_features_in_")


@pytest.mark.parametrize("estimator", [cluster.KMeans(), cluster.AgglomerativeClustering()])
def test_weights_count_whether_or_not_the_estimator_takes_them(estimator):
    result = solve(mwb.Measure([0, 10], [9, 1]), 1, estimator)
    assert result.support.item() == pytest.approx(1, abs=0.011)


def test_the_centre_is_that_of_the_metric_and_power():
    assert solve([0, 1, 9], 1, cluster.KMeans(), power=1).support.item() == 1
    assert solve([0, 1, 9], 1, cluster.KMeans(), metric=lambda a, b: abs(a - b)).support.item() == 1


def test_the_seed_reaches_the_estimator():
    points = np.random.default_rng(0).random((300, 2))
    first, again, other = (solve(points, 9, cluster.KMeans(), random_state=s).cost for s in (1, 1, 2))
    assert first == again != other


def test_fewer_distinct_points_than_k():
    assert solve([1, 1, 1, 2], 3, cluster.KMeans()).cost == 0


def test_points_without_coordinates_go_in_as_a_table():
    metric = mwb.metrics.Precomputed(pdist(BLOBS))
    result = solve(range(120), 3, cluster.AgglomerativeClustering(linkage="average"), metric=metric)
    assert sorted(result.support) == sorted(cdist(MEANS, BLOBS).argmin(axis=1))
    with pytest.raises(mwb.InputError, match="KMeans needs coordinates"):
        solve(range(120), 3, cluster.KMeans(), metric=metric)


def test_an_estimator_that_finds_only_noise_is_named():
    with pytest.raises(mwb.InputError, match="DBSCAN called every point noise"):
        solve(BLOBS, 3, cluster.DBSCAN(eps=1e-6))
