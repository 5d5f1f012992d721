import numpy as np
import pytest
from metricwb_geo import GreatCircle
from sklearn.metrics.pairwise import haversine_distances

import metricwb as mwb

GLOBE = GreatCircle()


def haversine(x, y):
    return 6371.0088 * haversine_distances(np.radians(x), np.radians(y))


def test_it_is_a_metric():
    mwb.testing.check_metric(GLOBE)


def test_distances_match_the_haversine_formula():
    places = GLOBE.sample_points(40, np.random.default_rng(0))
    np.testing.assert_allclose(GLOBE.pairwise(places[:9], places), haversine(places[:9], places), rtol=1e-10)


def test_a_millimetre_is_resolved_nearby_and_at_the_antipode():
    near, far = GreatCircle(radius=180 / np.pi).pairwise([[0, 0]], [[1e-8, 0], [1e-8, 180]])[0]
    assert (near, 180 - far) == pytest.approx((1e-8, 1e-8), rel=1e-4)


def test_two_spellings_of_a_place_are_one_place():
    distances = GLOBE.pairwise([[90, 0], [5, 180], [5, 350]], [[90, 77], [5, -180], [5, -10]])
    assert distances.diagonal().tolist() == [0, 0, 0]


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize(
    ("places", "centre"),
    [
        ([[1, 179], [-1, 179], [1, -179], [-1, -179]], [0, 180]),
        ([[80, 0], [80, 120], [80, -120]], [90, 0]),
        ([[-20, 10], [-20, 100], [-20, -170], [-20, -80]], [-90, 0]),
    ],
)
def test_the_centre_is_right_at_the_date_line_and_the_poles(places, centre, power):
    found = GLOBE.centre(np.array(places), np.ones(len(places)), power)
    assert haversine([found], [centre]).item() < 0.05


@pytest.mark.parametrize("power", [1, 1.5, 2, 4])
@pytest.mark.parametrize("seed", range(5))
def test_no_place_on_a_grid_beats_the_centre_of_scattered_points(seed, power):
    rng = np.random.default_rng(seed)
    places, weights = GLOBE.sample_points(9, rng), rng.random(9)
    grid = np.mgrid[-90:91:2, -180:180:2].reshape(2, -1).T
    costs = haversine([GLOBE.centre(places, weights, power), *grid], places) ** power @ weights
    assert costs[0] <= costs[1:].min()


def test_opposite_points_have_a_centre_halfway():
    places = np.array([[0.0, 0], [0, 180]])
    np.testing.assert_allclose(haversine([GLOBE.centre(places, np.ones(2), 2)], places), 10_007.557)


def test_a_median_on_a_point_is_that_point():
    places = np.array([[51.5, -0.1], [48.9, 2.4], [52.5, 13.4]])
    assert GLOBE.centre(places, np.array([1.0, 3, 1]), 1).tolist() == [48.9, 2.4]


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ([[0, 0], [139.7, 35.7]], "row 1 .*latitude"),
        ([[0, 0], [np.nan, 0]], "row 1 "),
        ([[1, 2, 3]], "3 columns"),
    ],
)
def test_a_place_off_the_globe_is_named(places, message):
    with pytest.raises(ValueError, match=f"measure 0: .*{message}"):
        mwb.barycenter([places], 1, metric="great-circle")


def test_a_barycenter_crosses_the_date_line():
    result = mwb.barycenter([[[0, 178]], [[0, -176]]], 1, metric="great-circle")
    np.testing.assert_allclose(result.support, [[0, -179]], atol=1e-6)
