"""Mass moves from a point to an atom, and one-way costs are recognised."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb import registry
from metricwb.geometry.cost import Cost
from metricwb.metrics.columns import column_order


def clockwise(a, b):
    return (b - a) % 10


class Clockwise:
    def pairwise(self, x, y):
        return (y[None] - x[:, None]) % 10


@pytest.mark.parametrize("metric", [clockwise, Clockwise()])
def test_mass_moves_from_the_first_argument_to_the_second(metric):
    assert mwb.transport([0], [1], metric=metric, power=1).cost == 1
    assert mwb.transport([1], [0], metric=metric, power=1).cost == 9
    assert mwb.fixed_support([[0, 1, 2]], [3, 9], metric=metric, power=1).weights.tolist() == [1, 0]


def probed(function, *point_sets, sites=None):
    cost = Cost(registry.resolve_metric(function)[0], 2.0, sites=sites)
    cost.probe_on([np.array(points) for points in point_sets])
    return cost


def test_symmetry_is_probed_across_measures_and_against_sites():
    assert not probed(clockwise, [0], [1]).symmetric
    assert not probed(clockwise, [0], [1]).is_metric
    assert probed(clockwise, [0], [5]).symmetric
    assert not probed(clockwise, [0], [5], sites=np.array([1])).symmetric
    assert probed(lambda a, b: abs(a - b), range(500), range(3)).is_metric


def test_rounding_is_not_taken_for_a_direction():
    class Single:
        def pairwise(self, x, y):
            return cdist(x, y) * (1 + 1e-7 * np.sign(np.subtract.outer(x[:, 0], y[:, 0])))

    assert probed(Single(), np.random.default_rng(0).normal(size=(30, 2))).symmetric


@pytest.mark.parametrize("declared", [True, False])
def test_a_declaration_is_believed_without_a_probe(declared):
    def unused(a, b):
        raise AssertionError

    unused.symmetric = declared
    assert probed(unused, [0, 1]).symmetric is declared


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["lon", "lat"], [1, 0]),
        (["Latitude (deg)", "LONG"], [0, 1]),
        (["X", "Y"], [1, 0]),
        (["pickup_lng", "pickup_lat"], [1, 0]),
        (["decimalLongitude", "decimalLatitude"], [1, 0]),
        (["lat_x", "lon_x"], [0, 1]),
        (["east", "lat"], [1, 0]),
        (["plate", "colony"], None),
        (["lat", "latitude"], None),
        ([0, 1], None),
        (["lon", "lat", "depth"], None),
    ],
)
def test_columns_are_matched_to_coordinates_by_name(names, order):
    class Places:
        column_names = (("latitude", "lat", "y"), ("longitude", "lon", "lng", "long", "x"))

    assert column_order(Places(), names) == order
    assert column_order(mwb.metrics.Euclidean(), names) is None
