"""``nearest(measure=)`` and ``transform``, against the plans, closed forms and distances."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import metricwb as mwb

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(400, 2)), RNG.normal(size=(300, 2)) * [2, 1] + [3, 1]
ATOMS = RNG.normal([1.5, 0.5], size=(6, 2))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outliers": 0.1},
        {"outliers": (0.1, 0.2)},
        {"outliers": 0.1, "balance": 0.7},
        {"balance": 0, "outliers": 0.1},
        {"weight_limits": (0.1, 0.2)},
        {"capacity": 80, "balance": 0.5},
        {"power": 1, "metric": "manhattan", "measure_weights": [0.9, 0.1], "outliers": 0.05},
    ],
    ids=str,
)
def test_fitted_points_get_their_labels_and_new_ones_the_least_reduced_cost(options, tmp_path):
    live = mwb.fixed_support({"a": A, "b": B}, ATOMS, **options)
    live.save(tmp_path / "saved.mwb")
    new = RNG.normal(size=(500, 2)) * 2 + [2, 1]
    costs = cdist(new, ATOMS, "cityblock") if "metric" in options else cdist(new, ATOMS) ** 2
    for result in live, mwb.load(tmp_path / "saved.mwb"), pickle.loads(pickle.dumps(live)):
        for j, (name, points) in enumerate({"a": A, "b": B}.items()):
            assert np.array_equal(result.nearest(points, measure=name), live.labels[j])
            best = (np.c_[costs, np.zeros(500)] - live.potentials[j]).argmin(axis=1)
            assert np.array_equal(result.nearest(new, measure=j), np.where(best == 6, -1, best))


def test_new_points_are_split_in_the_shares_of_the_fit():
    draw = np.random.default_rng(1).normal
    result = mwb.fixed_support([draw(size=(5000, 2)), draw(size=(5000, 2)) + 3], ATOMS, outliers=0.1)
    found = result.nearest(draw(size=(20_000, 2)) + 3, measure=1)
    assert np.bincount(found + 1, minlength=7) / 20_000 == pytest.approx([0.1, *result.weights], abs=0.02)


def test_with_an_atom_for_each_point_the_map_is_the_optimal_assignment():
    x, y = A[:60], B[:60]
    _, partner = linear_sum_assignment(cdist(x, y, "sqeuclidean"))
    result = mwb.fixed_support([x, y], (x + y[partner]) / 2)
    assert result.transform(x, 0) == pytest.approx((x + y[partner]) / 2)
    assert result.transform(x, 0, amount=0.5) == pytest.approx((3 * x + y[partner]) / 4)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("amount", [1, 0.4])
def test_measures_that_differ_by_a_shift_meet_half_way(amount):
    shift = np.array([3.0, -1.0])
    result = mwb.barycenter({"a": A, "b": A + shift}, 7)
    new = RNG.normal(size=(100, 2))
    for name, points, sign in ("a", A, 1), ("b", A + shift, -1), ("a", new, 1):
        moved = result.transform(points, name, amount=amount, residuals=True)
        assert moved - points == pytest.approx(np.tile(sign * amount * shift / 2, (len(points), 1)), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_thousands_of_shifted_points_meet_half_way_too(seed):
    points, shift = np.random.default_rng(seed).normal(size=(2000, 3)), np.array([3.0, -1.0, 0.5])
    result = mwb.barycenter([points, points + shift], 10, random_state=seed)
    assert np.abs(result.transform(points, 0, residuals=True) - points - shift / 2).max() < 1e-6


def test_points_that_are_left_out_stay_and_keep_their_form():
    result = mwb.fixed_support({"a": [0, 2, 500], "b": [10, 12, -500]}, [6], outliers=1 / 3)
    assert result.transform([0, 900], "a").tolist() == [6, 900]
    assert result.transform([[0], [900]], "a", amount=0.5).tolist() == [[3], [900]]
    assert result.transform(np.float32([0, 900]), "a", amount=0).dtype == np.float32
    assert result.transform([900], "a", residuals=True).tolist() == [900]
    assert mwb.fixed_support([A], ATOMS[:1]).transform([0, 0]) == pytest.approx(ATOMS[0])


def test_a_fit_of_cost_0_keeps_its_own_points():
    result = mwb.fixed_support([[0, 1, 50], [0, 1, -50]], [0, 1], outliers=1 / 3)
    assert result.nearest([0, 1, 50], measure=0).tolist() == [0, 1, -1]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_a_frame_comes_back_with_its_other_columns(kind):
    fitted = pd.DataFrame({"x": [0, 2, 10, 12], "y": [1, 1, 5, 5], "batch": list("aabb")})
    result = mwb.fixed_support(fitted, [[6, 3]], group="batch")
    moved = result.transform(kind({"id": ["p", "q"], "y": [1, 2], "x": [0, 3]}), "a", amount=0.5)
    assert isinstance(moved, {pl.LazyFrame: pl.DataFrame, pa.table: pa.Table}.get(kind, kind))
    table = moved if kind is pd.DataFrame else moved.to_pandas()
    assert table.to_dict("list") == {"id": ["p", "q"], "y": [2, 2.5], "x": [3, 4.5]}


def test_the_input_frame_and_its_index_are_unchanged():
    given = pd.DataFrame({"x": [0.0, 4.0]}, index=["u", "u"])
    moved = mwb.fixed_support([given], [2]).transform(given)
    assert (moved.x.tolist(), moved.index.tolist(), given.x.tolist()) == ([2, 2], ["u", "u"], [0, 4])


@pytest.mark.usefixtures("short_search")
def test_rows_of_a_mixed_table_become_their_medoid():
    jobs = pd.Categorical(["nurse", "nurse", "clerk", "pilot", "pilot", "pilot"])
    people = pd.DataFrame({"age": [30, 31, 32, 60, 61, 62], "job": jobs})
    result = mwb.barycenter([people], 2, metric="gower", power=1)
    moved = result.transform(people)
    assert moved.to_dict("list") == {"age": [31] * 3 + [61] * 3, "job": ["nurse"] * 3 + ["pilot"] * 3}
    assert moved.job.dtype == jobs.dtype
    with pytest.raises(mwb.InputError, match=r"'gower' has no points between.*amount=1 without residuals"):
        result.transform(people, amount=0.5)


def test_nodes_out_of_reach_stay():
    roads = mwb.metrics.Graph.from_edges(["a", "b", "x"], ["b", "c", "y"], [1, 1, 1])
    result = mwb.fixed_support([["a", "c"]], ["b"], metric=roads)
    assert result.nearest(["a", "x"], roads, measure=0).tolist() == [0, -1]
    assert result.transform(["a", "x"], metric=roads).tolist() == ["b", "x"]


def covariances(count):
    factors = RNG.normal(size=(count, 2, 6))
    return factors @ factors.swapaxes(1, 2)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("spd", covariances(9)),
        ("log-euclidean", covariances(9)),
        ("poincare", RNG.uniform(-0.5, 0.5, (9, 2))),
        ("great-circle", RNG.uniform(-40, 40, (9, 2))),
        ("manhattan", RNG.normal(size=(9, 3))),
    ],
)
def test_points_follow_shortest_paths_and_residuals_keep_distances(name, points):
    if name != "manhattan":
        pytest.importorskip("metricwb_geo" if name == "great-circle" else "metricwb_manifolds")
    atom, points = points[:1], points[1:]
    result = mwb.fixed_support([points], atom, metric=name)
    distances = result._metric.pairwise
    way = distances(points, atom)[:, 0]
    part = result.transform(points, amount=0.3)
    assert distances(points, part).diagonal() == pytest.approx(0.3 * way)
    assert distances(part, atom)[:, 0] == pytest.approx(0.7 * way)
    shifted = result.transform(points, residuals=True)
    assert distances(shifted, shifted) == pytest.approx(distances(points, points), abs=1e-5)
    least = mwb.barycenter([points], 1, metric=name).cost  # So the atom is now their centre.
    assert (distances(shifted, atom) ** 2).mean() == pytest.approx(least, rel=1e-5)


def test_directions_turn_along_great_circles():
    result = mwb.fixed_support([[[2, 0], [3, 0], [0, -5]]], [[0, 1]], metric="cosine", outliers=1 / 3)
    moved = result.transform([[4, 0], [0, -7]], amount=1 / 3)
    assert moved == pytest.approx(np.array([[np.cos(np.pi / 6), 0.5], [0, -7]]))


def test_a_standardised_fit_moves_points_in_their_own_units():
    mean, scale = np.array([5.0, -2.0]), np.array([100.0, 0.1])
    plain = mwb.fixed_support([A, B], ATOMS, outliers=0.1)
    measures = tuple(mwb.Measure(each.points * scale + mean, each.weights) for each in plain.measures)
    scaled = replace(plain, measures=measures, support=ATOMS * scale + mean, scaling=(mean, scale))
    expected = plain.transform(B, 1, amount=0.5, residuals=True) * scale + mean
    assert scaled.transform(B * scale + mean, 1, amount=0.5, residuals=True) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, mwb.InputError, "measure is None.*'a', 'b'"),
        ({"measure": "c"}, mwb.InputError, "measure is 'c'.*call assign first"),
        ({"measure": 2}, mwb.InputError, "position from 0 to 1"),
        ({"measure": ["a"]}, mwb.InputError, r"measure is \['a'\]"),
        ({"measure": 0, "amount": 1.5}, mwb.InputError, "amount is 1.5"),
        ({"measure": 0, "amount": np.nan}, mwb.InputError, "amount is nan"),
        ({"measure": 0, "amount": "all"}, TypeError, "amount is 'all'"),
        ({"measure": 0, "residuals": "no"}, TypeError, "residuals is 'no'"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        mwb.fixed_support({"a": [0], "b": [2]}, [1]).transform([0], **arguments)


def test_a_name_comes_before_a_position():
    result = mwb.fixed_support({1: [0, 1], 0: [10, 11]}, [5, 6])
    assert result.nearest([0, 1], measure=1).tolist() == [0, 1]
