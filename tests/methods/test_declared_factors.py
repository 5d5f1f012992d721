"""A clusterer's declared factor gives the guarantee a number, and a result says how it was made."""

from itertools import product

import numpy as np
import pytest

import metricwb as mwb
from metricwb.clustering import KMeans, KMedian, KMedoids, LocalSearch
from metricwb.clustering.assignment import ClusteringTask
from metricwb.clustering.seeding import seed
from metricwb.geometry.cost import Cost
from metricwb.methods import ClusterLP, Net, TrimmedLP
from metricwb.metrics import Euclidean
from metricwb.testing import check_clusterer

MEASURES = [[0, 1, 2, 10, 11, 90], [1, 2, 3, 12, 13, -70]]


class Declaring:
    def __init__(self, factor, inner=None):
        self._factor, self.cluster = factor, (inner or KMedoids()).cluster

    def factor(self, k, *, metric, power, outliers):
        return self._factor


@pytest.mark.parametrize(("power", "expected"), [(1, 11), (2, 25)])
def test_a_declared_factor_gives_the_guarantee_a_number(power, expected):
    options = {"outliers": 1 / 6, "method": TrimmedLP(relax=True), "power": power}
    claim = mwb.barycenter(MEASURES, 2, clusterer=Declaring(9), **options).guarantee
    assert (claim.value, claim.in_expectation) == (pytest.approx(expected), False)
    assert f"= {expected} x optimum, assuming" in str(claim)
    assert mwb.barycenter(MEASURES, 2, clusterer=Declaring(None), **options).guarantee.value is None


def test_plain_kmeans_plus_plus_has_its_factor_in_expectation():
    method, clusterer = ClusterLP(relax=True), KMeans(greedy=False)
    result = mwb.barycenter(MEASURES, 2, outliers=1 / 6, method=method, clusterer=clusterer)
    # The outlier gets a third centre.
    assert result.guarantee.value == pytest.approx((2 + np.sqrt(8 * (np.log(3) + 2))) ** 2)
    assert "in expectation" in str(result.guarantee)
    assert "in expectation" in repr(result)


@pytest.mark.parametrize(
    ("clusterer", "options"),
    [
        (KMeans(), {}),
        (KMedian(greedy=False), {}),
        (LocalSearch(greedy=False), {"outliers": 0.1}),
        (LocalSearch(greedy=False), {"sites": [0.5, 10.5, 50]}),
        (Declaring(9), {"sites": np.ravel(MEASURES)}),
    ],
)
def test_no_number_is_claimed_outside_the_proof(clusterer, options):
    result = mwb.barycenter(MEASURES, 2, method=TrimmedLP(relax=True), clusterer=clusterer, **options)
    assert result.guarantee.value is None


def test_plain_seeds_are_drawn_as_the_proof_assumes():
    places, weights = np.array([0.0, 1.0, 3.0]), np.array([0.5, 0.3, 0.2])
    task, rng = ClusteringTask(places[:, None], weights, Cost(Euclidean(), 2), 0.0), np.random.default_rng(0)
    drawn = [tuple(seed(task, 2, rng, greedy=False)) for _ in range(2000)]
    for first, second in product(range(3), repeat=2):
        odds = weights * (places - places[first]) ** 2
        expected = weights[first] * odds[second] / odds.sum()
        assert drawn.count((first, second)) / 2000 == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("factor", [0, -1, np.nan, np.inf, "9", True])
def test_a_factor_that_is_no_positive_number_is_refused(factor):
    with pytest.raises(mwb.PluginError, match="declares the factor"):
        mwb.barycenter(MEASURES, 2, method="trimmed-lp", clusterer=Declaring(factor))


def test_the_kit_tests_a_declared_factor():
    with pytest.raises(AssertionError, match="declares the factor 1,"):
        check_clusterer(Declaring(1))


def test_a_result_records_its_clusterer():
    assert mwb.barycenter(MEASURES, 2).clusterer is None
    for given, name in ("kcenter", "kcenter"), (KMedoids(), "KMedoids"):
        result = mwb.barycenter(MEASURES, 2, method="trimmed-lp", clusterer=given)
        assert result.clusterer == name
        assert f"trimmed-lp with {name}" in repr(result)


def test_a_result_records_the_size_of_its_net():
    points = np.linspace(0, 1, 400)
    coarse, fine = (mwb.barycenter([points], 1, method=Net(each, relax=True)) for each in (1.0, 1e-3))
    assert len(coarse.support) <= coarse.candidate_count < 40
    assert fine.candidate_count == 400
    assert "on 400 candidates" in repr(fine)
