import numpy as np
import pytest
from metricwb_sklearn_extra import CLARA, KMedoids
from scipy.spatial.distance import cdist
from sklearn_extra import cluster

import metricwb as mwb

CORNERS = np.array([[0, 0], [0, 30], [30, 0]])
BLOBS = np.repeat(CORNERS, 40, axis=0) + np.random.default_rng(0).normal(size=(120, 2))

by_name = pytest.mark.parametrize("clusterer", ["sklearn-extra-kmedoids", "clara"])


def solve(measure, k, clusterer, **options):
    return mwb.barycenter([measure], k, method="trimmed-lp", clusterer=clusterer, **options)


@pytest.mark.parametrize("clusterer", [KMedoids(), CLARA()])
def test_it_is_a_clusterer(clusterer):
    mwb.testing.check_clusterer(clusterer)


def test_plain_input_gives_the_medoids_of_scikit_learn_extra():
    expected = cluster.KMedoids(5, method="pam", init="build").fit(BLOBS).cluster_centers_
    assert sorted(solve(BLOBS, 5, KMedoids(method="pam"), power=1).support.tolist()) == sorted(
        expected.tolist()
    )


@by_name
def test_outliers_get_no_medoid(clusterer):
    result = solve(np.r_[BLOBS, [[1e12, 0], [0, -1e7]]], 3, clusterer, outliers=2 / 122)
    assert cdist(CORNERS, result.support).min(axis=1).max() < 1.5
    assert cdist(result.support, BLOBS).min(axis=1).max() == 0


@by_name
def test_weights_move_the_medoid(clusterer):
    assert solve([0, 1, 10], 1, clusterer).support.item() == 1
    assert solve(mwb.Measure([0, 1, 10], [1, 1, 100]), 1, clusterer).support.item() == 10


@by_name
def test_any_metric_will_do(clusterer):
    graph = mwb.metrics.Graph.from_edges(list("abxy"), list("bcyz"))
    assert sorted(solve(list("abcxyz"), 2, clusterer, metric=graph).support) == ["b", "y"]


@by_name
def test_more_medoids_than_distinct_points(clusterer):
    assert solve([1, 1, 1, 1, 2], 3, clusterer).cost == 0


@pytest.mark.parametrize("options", [{"sample_size": 0}, {"method": "fast"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        KMedoids(**options)
